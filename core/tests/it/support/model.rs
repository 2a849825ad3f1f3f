//! The order of admission, written as plainly as the rules read.

use std::collections::HashMap;

#[derive(Clone, Debug)]
struct Waiter {
    request: usize,
    group: usize,
    weight: usize,
    queued_before_the_turn: bool,
}

/// One gate whose patience is either zero or endless.
#[derive(Clone, Debug)]
pub struct Model {
    limits: Vec<usize>,
    patient: bool,
    turn: Option<usize>,
    queue: Vec<Waiter>,
    /// The weight of each request that has been admitted.
    weights: HashMap<usize, usize>,
    pub inside: Vec<usize>,
}

impl Model {
    pub fn new(limits: &[usize], patient: bool) -> Self {
        Self {
            limits: limits.to_vec(),
            patient,
            turn: None,
            queue: Vec::new(),
            weights: HashMap::new(),
            inside: Vec::new(),
        }
    }

    pub fn waiting(&self) -> Vec<usize> {
        self.queue.iter().map(|waiter| waiter.request).collect()
    }

    pub fn waiting_in(&self, group: usize) -> usize {
        let queue = self.queue.iter();
        queue.filter(|waiter| waiter.group == group).count()
    }

    pub fn active(&self) -> Option<usize> {
        self.turn
    }

    /// Whether it is admitted at once.
    pub fn request(&mut self, request: usize, group: usize) -> bool {
        self.request_weighted(request, group, 1)
    }

    pub fn request_weighted(&mut self, request: usize, group: usize, weight: usize) -> bool {
        self.queue.push(Waiter {
            request,
            group,
            weight,
            queued_before_the_turn: false,
        });
        self.admit();
        self.inside.contains(&request)
    }

    pub fn try_request(&mut self, request: usize, group: usize) -> bool {
        let admitted = self.request(request, group);
        if !admitted {
            self.end(request);
        }
        admitted
    }

    /// Releases or cancels it.
    pub fn end(&mut self, request: usize) {
        self.inside.retain(|&other| other != request);
        self.queue.retain(|waiter| waiter.request != request);
        self.admit();
    }

    /// The sum of the weights inside.
    pub fn seats(&self) -> usize {
        self.inside
            .iter()
            .map(|request| self.weights[request])
            .sum()
    }

    pub fn limit(&self, group: usize) -> usize {
        self.limits[group]
    }

    pub fn set_limit(&mut self, group: usize, limit: usize) {
        self.limits[group] = limit;
        self.admit();
    }

    /// Cancels all the waiters of a group at one moment, and gives them.
    pub fn cancel_waiters(&mut self, group: usize) -> Vec<usize> {
        let cancelled = self.queue.extract_if(.., |waiter| waiter.group == group);
        let cancelled = cancelled.map(|waiter| waiter.request).collect();
        self.admit();
        cancelled
    }

    fn fits(&self, waiter: &Waiter) -> bool {
        self.inside.is_empty() || self.seats() + waiter.weight <= self.limits[waiter.group]
    }

    fn first_eligible(&self) -> Option<usize> {
        let turn = self.turn?;
        (0..self.queue.len()).find(|&place| {
            let waiter = &self.queue[place];
            let no_other_is_older = self.queue[..place].iter().all(|older| older.group == turn);
            waiter.group == turn
                && (self.patient || waiter.queued_before_the_turn || no_other_is_older)
        })
    }

    fn admit(&mut self) {
        loop {
            match self.first_eligible() {
                Some(place) if self.fits(&self.queue[place]) => {
                    let waiter = self.queue.remove(place);
                    self.weights.insert(waiter.request, waiter.weight);
                    self.inside.push(waiter.request);
                }
                None if self.inside.is_empty() => {
                    self.turn = self.queue.first().map(|oldest| oldest.group);
                    for waiter in &mut self.queue {
                        waiter.queued_before_the_turn = true;
                    }
                    if self.turn.is_none() {
                        return;
                    }
                }
                _ => return,
            }
        }
    }
}
