//! This thread's id, and the blocks that only it can leave.

use gate_core::PermitId;
use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What the fast path uses. A thread-local without a destructor is the cheapest to reach.
struct State {
    id: Cell<u64>,
    /// The newest of the thread's own blocks.
    block: Cell<Option<PermitId>>,
}

thread_local! {
    static STATE: State = const { State { id: Cell::new(0), block: Cell::new(None) } };
    /// The thread's other blocks. Those that have ended are swept out now and then.
    static OLDER_BLOCKS: RefCell<Vec<PermitId>> = const { RefCell::new(Vec::new()) };
}

/// Sweeps when full, and leaves as much room as it keeps, so that a push takes constant time on average.
pub(super) fn push_sweeping<T>(list: &mut Vec<T>, item: T, is_live: impl FnMut(&T) -> bool) {
    if list.len() == list.capacity() {
        list.retain(is_live);
        list.reserve(list.len());
    }
    list.push(item);
}

impl State {
    #[inline]
    fn id(&self) -> u64 {
        static LAST: AtomicU64 = AtomicU64::new(0);
        if self.id.get() == 0 {
            self.id.set(LAST.fetch_add(1, Relaxed) + 1);
        }
        self.id.get()
    }
}

/// Unlike the system's id, it is never given to another thread.
#[inline]
pub fn id() -> u64 {
    STATE.with(State::id)
}

/// Notes a block that only this thread can leave, and gives the thread's [`id`].
#[inline]
pub fn add_block(permit: PermitId) -> u64 {
    #[inline(never)]
    fn keep(older: PermitId) {
        let _ = OLDER_BLOCKS
            .try_with(|blocks| push_sweeping(&mut blocks.borrow_mut(), older, |it| it.is_held()));
    }
    STATE.with(|state| {
        if let Some(older) = state.block.replace(Some(permit)) {
            keep(older);
        }
        state.id()
    })
}

/// Forgets a block that has ended, so that the next one need not move it to `OLDER_BLOCKS`.
#[inline]
pub fn end_block(permit: PermitId) {
    STATE.with(|state| {
        state
            .block
            .set(state.block.get().filter(|&it| it != permit))
    });
}

/// The blocks that only this thread can leave. Some may have ended.
pub(super) fn blocks() -> Vec<PermitId> {
    let older = OLDER_BLOCKS.try_with(|blocks| blocks.borrow().clone());
    let mut blocks = older.unwrap_or_default();
    blocks.extend(STATE.with(|state| state.block.get()));
    blocks
}
