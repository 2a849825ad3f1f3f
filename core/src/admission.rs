//! The rule of admission: who may enter next, given those inside, the queue and the time.
//!
//! This is group mutual exclusion with a FIFO queue and bounded barging. The code here is pure. It
//! takes no lock, reads no clock and changes nothing, so the same rule can run over any storage.
//!
//! Times are nanoseconds on the caller's clock.

/// What one request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim {
    pub group: u32,
    /// How many seats it takes.
    pub weight: u32,
    /// The most seats that its group may hold. A claim with a limit of zero is never admitted.
    pub limit: u32,
}

/// Who is inside.
#[derive(Clone, Copy, Debug)]
pub struct Occupancy {
    /// The group that is inside, or that was inside last.
    pub group: u32,
    /// The sum of the weights inside.
    pub seats: u32,
    /// The one request inside has yet to finish the switch hook.
    pub is_switching: bool,
}

impl Occupancy {
    /// Whether `claim` can be inside together with these.
    ///
    /// An empty gate admits any weight, so a request that a lowered limit made too heavy enters alone.
    #[inline]
    pub fn admits(self, claim: Claim) -> bool {
        if self.seats == 0 {
            return claim.limit != 0;
        }
        let seats = u64::from(self.seats) + u64::from(claim.weight);
        self.group == claim.group && seats <= u64::from(claim.limit) && !self.is_switching
    }
}

impl Claim {
    /// The fewest seats of its own group that leave no room for it. This inverts [`Occupancy::admits`].
    pub fn seats_that_exclude(self) -> u32 {
        self.limit.saturating_sub(self.weight) + 1
    }
}

/// The period in which the oldest waiter lets later requests go first.
#[derive(Clone, Copy, Debug)]
pub struct Patience {
    pub length: u64,
    pub ends_at: u64,
}

impl Patience {
    #[inline]
    pub fn lasts_at(self, now: u64) -> bool {
        self.length != 0 && now < self.ends_at
    }

    /// The patience after an event at `start` that renews it.
    ///
    /// Three events do: the oldest waiter's own request, the admission of the waiter before it, and the
    /// end of a switch. A withdrawal does not, or a stream of timeouts could starve a group.
    pub fn renewed(self, start: u64) -> Self {
        Self {
            ends_at: self.ends_at.max(start.saturating_add(self.length)),
            ..self
        }
    }
}

/// A group's time inside, when it began with a waiter from the queue.
#[derive(Clone, Copy, Debug, Default)]
pub struct Turn {
    pub group: u32,
    /// How many requests had ever queued when it began.
    pub arrivals: u64,
}

impl Turn {
    /// Whether a waiter was already queued when this turn of its group began.
    pub fn includes(self, group: u32, arrival: u64) -> bool {
        group == self.group && arrival < self.arrivals
    }
}

/// What the rule needs to know about a queue.
pub trait Waiters {
    type Key: Copy + PartialEq;

    fn oldest(&self) -> Option<Self::Key>;

    fn oldest_in(&self, group: u32) -> Option<Self::Key>;

    /// The waiter's claim, with its group's present limit.
    fn claim(&self, waiter: Self::Key) -> Claim;

    /// Whether the latest [`Turn`] includes the waiter.
    fn predates_turn(&self, waiter: Self::Key) -> bool;
}

/// The waiter that must be admitted before any other.
pub struct Next<Key> {
    pub waiter: Key,
    /// There is room for it now.
    pub fits: bool,
    /// It is of the group inside, so any departure may make room. Otherwise the gate must empty.
    pub continues_turn: bool,
}

/// Chooses the next waiter, or gives `None` if there is none.
///
/// Waiters of one group enter in the order of arrival, which keeps light ones from starving a heavy
/// one. So there are two candidates: the oldest of the group inside, and the oldest of all.
#[inline]
pub fn next<W: Waiters>(waiters: &W, inside: Occupancy, is_patient: bool) -> Option<Next<W::Key>> {
    let oldest = waiters.oldest()?;
    let continuing = (waiters.oldest_in(inside.group))
        .filter(|&first| is_patient || first == oldest || waiters.predates_turn(first));
    let waiter = continuing.unwrap_or(oldest);
    Some(Next {
        waiter,
        fits: inside.admits(waiters.claim(waiter)),
        continues_turn: continuing.is_some(),
    })
}

/// A request that has not queued.
#[derive(Clone, Copy)]
pub struct Newcomer {
    pub group: u32,
    /// It may not pass a waiter of its own group. This holds for every async request.
    pub keeps_group_order: bool,
    /// Its entry would run the switch hook, which is too costly to do ahead of a waiter.
    pub needs_switch: bool,
}

/// Whether a newcomer may take free seats without queueing.
#[inline]
pub fn may_barge(
    waiters: &impl Waiters,
    newcomer: Newcomer,
    is_patient: impl FnOnce() -> bool,
) -> bool {
    let is_behind_own_group =
        || newcomer.keeps_group_order && waiters.oldest_in(newcomer.group).is_some();
    waiters.oldest().is_none() || (!newcomer.needs_switch && !is_behind_own_group() && is_patient())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Claims in the order of arrival, and the latest turn.
    struct Line(Vec<Claim>, Turn);

    impl Waiters for Line {
        type Key = usize;

        fn oldest(&self) -> Option<usize> {
            (!self.0.is_empty()).then_some(0)
        }

        fn oldest_in(&self, group: u32) -> Option<usize> {
            self.0.iter().position(|claim| claim.group == group)
        }

        fn claim(&self, waiter: usize) -> Claim {
            self.0[waiter]
        }

        fn predates_turn(&self, waiter: usize) -> bool {
            self.1.includes(self.0[waiter].group, waiter as u64)
        }
    }

    fn claim(group: u32, weight: u32, limit: u32) -> Claim {
        Claim {
            group,
            weight,
            limit,
        }
    }

    fn inside(group: u32, seats: u32) -> Occupancy {
        Occupancy {
            group,
            seats,
            is_switching: false,
        }
    }

    #[test]
    fn seats_that_exclude_inverts_admits() {
        for (weight, limit) in (1..6).flat_map(|weight| (1..6).map(move |limit| (weight, limit))) {
            let claim = claim(0, weight, limit);
            let fewest = (0..).find(|&seats| !inside(0, seats).admits(claim));
            assert_eq!(fewest, Some(claim.seats_that_exclude()), "{claim:?}");
        }
        assert!(!inside(0, u32::MAX).admits(claim(0, 1, u32::MAX)));
    }

    #[test]
    fn the_group_inside_passes_an_older_waiter_only_by_patience_or_within_its_turn() {
        let chosen = |arrivals, is_patient| {
            let turn = Turn { group: 0, arrivals };
            let line = Line(vec![claim(1, 1, 1), claim(0, 1, 2)], turn);
            let next = next(&line, inside(0, 1), is_patient).unwrap();
            (next.waiter, next.fits)
        };
        assert_eq!(chosen(0, false), (0, false));
        assert_eq!(chosen(0, true), (1, true));
        assert_eq!(chosen(2, false), (1, true));
    }

    #[test]
    fn a_light_waiter_stays_behind_a_heavy_one() {
        let line = Line(vec![claim(0, 3, 3), claim(0, 1, 3)], Turn::default());
        let next = next(&line, inside(0, 1), true).unwrap();
        assert_eq!((next.waiter, next.fits), (0, false));
    }
}
