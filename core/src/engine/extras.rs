//! The state behind features that most gates never use. It is kept under the queue's lock.

use super::queue::List;
use super::wake::Wake;
use super::word::{DISPATCH_LAST, LOCKED_ENTRY};
use foldhash::fast::FixedState;
use hashbrown::HashMap;

/// What has happened to the waiters of one group.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub waits: u64,
    /// Nanoseconds. Many long waits can add up to more than 64 bits hold.
    pub waited: u128,
    pub timeouts: u64,
    pub rejected: u64,
}

/// How far a gate's switch hook has got.
#[derive(Default)]
pub struct SwitchState {
    /// The group last switched to. `None` at first, while the hook runs, and after it has failed.
    pub current: Option<u32>,
    pub commits: u64,
}

#[derive(Default)]
pub struct ExtraState {
    /// By group, the limits that differ from the one in the group's `GroupSpec`.
    pub limits: HashMap<u32, u32, FixedState>,
    /// By group.
    pub totals: Vec<Totals>,
    pub switch: Option<SwitchState>,
    /// Those who wait for the gate to be idle.
    pub idle_waiters: List,
    /// Wakers that an entrant may not run, left for the leaver who is on its way to the lock.
    pub owed_wakes: Vec<Wake>,
}

/// An [`ExtraState`] that takes no memory until it is first changed.
#[derive(Default)]
pub struct Extras(Option<Box<ExtraState>>);

impl Extras {
    #[inline]
    pub fn get(&self) -> Option<&ExtraState> {
        self.0.as_deref()
    }

    #[inline]
    pub fn get_mut(&mut self) -> Option<&mut ExtraState> {
        self.0.as_deref_mut()
    }

    pub fn make_mut(&mut self) -> &mut ExtraState {
        self.0.get_or_insert_default()
    }

    #[inline]
    pub fn switch(&self) -> Option<&SwitchState> {
        self.get()?.switch.as_ref()
    }

    /// Whether an entrant of `group` would have to run the switch hook.
    #[inline]
    pub fn needs_switch(&self, group: u32) -> bool {
        self.switch().is_some_and(|it| it.current != Some(group))
    }

    pub fn totals(&mut self, group: u32) -> &mut Totals {
        let (totals, index) = (&mut self.make_mut().totals, group as usize);
        if totals.len() <= index {
            totals.resize(index + 1, Totals::default());
        }
        &mut totals[index]
    }

    /// The steps that [`totals`](Self::totals) may take.
    pub fn steps_to_count(&self, group: u32) -> usize {
        let capacity = self.get().map_or(0, |state| state.totals.capacity());
        if (group as usize) < capacity {
            1
        } else {
            group as usize
        }
    }

    /// The flags that this state needs in the gate's word.
    #[inline]
    pub fn flags(&self) -> u64 {
        match self.get() {
            // Entrants lock too, so that even a short idle moment is seen.
            Some(state) if state.idle_waiters.first.is_some() => LOCKED_ENTRY | DISPATCH_LAST,
            Some(state) if state.switch.is_some() || !state.limits.is_empty() => LOCKED_ENTRY,
            _ => 0,
        }
    }
}
