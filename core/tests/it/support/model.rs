//! The order of admission, written as plainly as the rules read.

#[derive(Clone, Debug)]
struct Waiter {
    request: usize,
    group: usize,
    queued_before_the_turn: bool,
}

/// One gate whose patience is either zero or endless.
#[derive(Clone, Debug)]
pub struct Model {
    limits: Vec<usize>,
    patient: bool,
    turn: Option<usize>,
    queue: Vec<Waiter>,
    pub inside: Vec<usize>,
}

impl Model {
    pub fn new(limits: &[usize], patient: bool) -> Self {
        Self {
            limits: limits.to_vec(),
            patient,
            turn: None,
            queue: Vec::new(),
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
        self.queue.push(Waiter {
            request,
            group,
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
                Some(place) if self.inside.len() < self.limits[self.queue[place].group] => {
                    self.inside.push(self.queue.remove(place).request);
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
