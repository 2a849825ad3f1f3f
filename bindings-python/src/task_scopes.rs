//! The open `async with` blocks, of which there may be very many, by task and by block.

use crate::scopes::Block;
use gate_core::Permit;
use pyo3::Py;
use pyo3::types::PyWeakrefReference;
use std::collections::BTreeMap;

/// A task, on one key. Address zero is no task.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Holder {
    pub task_address: usize,
    pub key_hash: u64,
}

pub struct TaskScope {
    pub block: Block,
    pub holder: Holder,
    pub permit: Permit,
    /// Tells a task that ended with the block open from a new one at its address. A strong
    /// reference would keep an abandoned task from being collected, and so from leaving.
    pub task: Py<PyWeakrefReference>,
}

/// Orders the scopes of one holder or block by age.
type Serial = u64;

#[derive(Default)]
pub struct TaskScopes {
    /// Kept out of the maps, since it is often the next to end.
    newest: Option<TaskScope>,
    by_holder: BTreeMap<(Holder, Serial), TaskScope>,
    by_block: BTreeMap<(Block, Serial), Holder>,
    last_serial: Serial,
}

impl TaskScopes {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest.is_none() && self.by_holder.is_empty()
    }

    #[inline]
    pub fn insert(&mut self, scope: TaskScope) {
        self.index_newest();
        self.newest = Some(scope);
    }

    fn index_newest(&mut self) {
        if let Some(scope) = self.newest.take() {
            self.last_serial += 1;
            let serial = self.last_serial;
            self.by_block.insert((scope.block, serial), scope.holder);
            self.by_holder.insert((scope.holder, serial), scope);
        }
    }

    pub fn of_holder(&self, holder: Holder) -> impl Iterator<Item = &TaskScope> {
        let indexed = self.by_holder.range((holder, 0)..=(holder, Serial::MAX));
        let newest = self.newest.iter().filter(move |it| it.holder == holder);
        indexed.map(|(_, scope)| scope).chain(newest)
    }

    /// The newest scope that began in this very block.
    #[inline]
    pub fn take_block(&mut self, block: Block) -> Option<TaskScope> {
        (self.newest.take_if(|scope| scope.block == block)).or_else(|| {
            let mut in_block = self.by_block.range((block, 0)..=(block, Serial::MAX));
            let (&(_, serial), &holder) = in_block.next_back()?;
            self.remove(holder, serial)
        })
    }

    /// The newest scope that `holder` has of `entry`, or else anybody's.
    pub fn take_any(&mut self, entry: usize, holder: Holder) -> Option<TaskScope> {
        self.index_newest();
        let own = self.by_holder.range((holder, 0)..=(holder, Serial::MAX));
        let mut candidates = own.rev().chain(&self.by_holder);
        let (&(holder, serial), _) = candidates.find(|(_, scope)| scope.block.entry == entry)?;
        self.remove(holder, serial)
    }

    fn remove(&mut self, holder: Holder, serial: Serial) -> Option<TaskScope> {
        let scope = self.by_holder.remove(&(holder, serial))?;
        self.by_block.remove(&(scope.block, serial));
        Some(scope)
    }
}
