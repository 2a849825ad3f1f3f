//! The state of one Once, and the rules for changing it. All of this runs under the cell's lock.

use super::flight::{Completion, Flight, RunEnd};
use super::layers::{Content, Layers, Stored};
use super::options::Settings;
use crate::PermitId;
use std::sync::Arc;

pub struct State<T, E> {
    pub layers: Layers<T, E>,
    running: Option<Running<T, E>>,
    /// The unresolved flight, if a caller has joined one.
    flight: Option<Arc<Flight<T, E>>>,
}

/// The run under way.
struct Running<T, E> {
    seat: PermitId,
    generation: u64,
    /// Only a shielded run has one.
    completion: Option<Arc<Completion<T, E>>>,
}

/// What a change took out of the state. The cell wakes whoever waits on these after unlocking.
/// Dropping them may run a value's destructor, so that must come after unlocking too.
pub struct Removed<T, E> {
    pub stored: Option<Stored<T, E>>,
    pub flight: Option<Arc<Flight<T, E>>>,
    pub completion: Option<Arc<Completion<T, E>>>,
}

impl<T, E> Removed<T, E> {
    pub fn nothing() -> Self {
        Self {
            stored: None,
            flight: None,
            completion: None,
        }
    }
}

impl<T, E> Running<T, E> {
    fn complete(&mut self, end: impl FnOnce() -> RunEnd<T, E>, removed: &mut Removed<T, E>) {
        if let Some(completion) = self.completion.take() {
            completion.end.resolve(end());
            removed.completion = Some(completion);
        }
    }
}

impl<T, E> State<T, E> {
    pub fn new() -> Self {
        Self {
            layers: Layers::new(),
            running: None,
            flight: None,
        }
    }

    /// The result for a caller who holds `flight`: what that brought, or else what is stored. A reset or
    /// an override since the flight was resolved voids its result.
    pub fn result_for(&self, flight: Option<&Flight<T, E>>) -> Option<Content<T, E>> {
        let top = self.layers.top();
        match flight.and_then(Flight::get) {
            Some((generation, content)) if *generation == top.generation => Some(content.clone()),
            _ => top.fresh().cloned(),
        }
    }

    pub fn join_flight(&mut self) -> Arc<Flight<T, E>> {
        let new = || Arc::new(Flight::new());
        self.flight.get_or_insert_with(new).clone()
    }

    /// Notes that the holder of `seat` runs the factory, and gives the generation that it runs for.
    pub fn start_run(&mut self, seat: PermitId) -> u64 {
        let generation = self.layers.top().generation;
        // An earlier run is still here only if `reset_after_fork` has just taken its seat away.
        self.running = Some(Running {
            seat,
            generation,
            completion: None,
        });
        generation
    }

    pub fn completion(&self) -> Option<Arc<Completion<T, E>>> {
        self.running.as_ref()?.completion.clone()
    }

    /// Gives the completion of the run that holds `seat`, if that is still under way.
    pub fn follow(
        &mut self,
        seat: PermitId,
        new: &Arc<Completion<T, E>>,
    ) -> Option<Arc<Completion<T, E>>> {
        let run = self.running.as_mut().filter(|run| run.seat == seat)?;
        Some(run.completion.get_or_insert_with(|| new.clone()).clone())
    }

    /// Does nothing if the run that held `seat` was abandoned.
    pub fn end_run(
        &mut self,
        seat: PermitId,
        end: impl FnOnce() -> RunEnd<T, E>,
        removed: &mut Removed<T, E>,
    ) {
        if let Some(mut run) = self.running.take_if(|run| run.seat == seat) {
            run.complete(end, removed);
        }
    }

    /// Offers a result that was made for `generation`. The settings decide whether it is stored, and
    /// whether the waiters get it. If that layer already has a result, gives that and changes nothing.
    #[inline]
    pub fn offer(
        &mut self,
        settings: &Settings,
        generation: u64,
        content: &Content<T, E>,
        removed: &mut Removed<T, E>,
    ) -> Option<Content<T, E>> {
        let layer = self.layers.with_generation(generation)?;
        if let Some(earlier) = layer.fresh() {
            return Some(earlier.clone());
        }
        let is_cached = content.is_ok() || settings.cache_errors;
        if is_cached && let Some(expires) = settings.expiry_from_now() {
            let content = content.clone();
            removed.stored = layer.stored.replace(Stored { content, expires });
        }
        // Waiters wait for the top layer, which is not this one if an override began during the run.
        if (is_cached || settings.share_errors)
            && generation == self.layers.top().generation
            && let Some(flight) = self.flight.take()
        {
            flight.resolve((generation, content.clone()));
            removed.flight = Some(flight);
        }
        None
    }

    /// Offers a value that no run made, and says whether the top layer was empty.
    pub fn set(
        &mut self,
        settings: &Settings,
        value: &Content<T, E>,
        removed: &mut Removed<T, E>,
    ) -> bool {
        let generation = self.layers.top().generation;
        if self.offer(settings, generation, value, removed).is_some() {
            return false;
        }
        // The caller of a shielded run is to get this value, and need not wait for the run to end.
        if let Some(run) = self
            .running
            .as_mut()
            .filter(|run| run.generation == generation)
        {
            run.complete(|| RunEnd::Finished(value.clone()), removed);
        }
        true
    }

    /// Empties the top layer and forgets the run under way. Gives its seat, for the caller to release.
    pub fn abandon(&mut self, removed: &mut Removed<T, E>) -> Option<PermitId> {
        removed.stored = self.layers.reset();
        let mut run = self.running.take()?;
        // The reset did not reach the run's layer if that is under an override.
        self.layers.invalidate(run.generation);
        run.complete(|| RunEnd::Abandoned, removed);
        Some(run.seat)
    }
}
