//! Scopes that nest on the keys of a reentrant KeyedLock.
//!
//! A scope may start several children at once, and the core would nest all of them on its keys. To keep
//! them from each other, each scope has a KeyedLock of its own. A child first *borrows* each key there,
//! from the innermost scope that holds it. So children that read share a key, and one that writes is alone.

use gate_core::host::Lockable;
use gate_core::{Access, GateOptions, Key, KeyedLock, Permit, PermitId, Result, Wait};
use parking_lot::Mutex;
use std::sync::Arc;
use std::time::Duration;

/// The part of a scope that its children refer to. A child that outlives the scope keeps this alive,
/// and with it what the scope borrowed.
pub struct ScopeNode {
    children: KeyedLock,
    borrows: Mutex<Vec<Borrow>>,
}

struct Borrow {
    _keys: Permit,
    lender: Arc<ScopeNode>,
}

impl ScopeNode {
    /// Takes over the borrows of lenders that have ended and have no other child. Otherwise a task that
    /// starts its own successor would build an endless chain.
    fn shorten_chain(&self) {
        let mut borrows = self.borrows.lock();
        let mut unchecked = std::mem::take(&mut *borrows);
        while let Some(Borrow { _keys, lender }) = unchecked.pop() {
            match Arc::try_unwrap(lender) {
                Ok(ended) => unchecked.extend(ended.borrows.into_inner()),
                Err(lender) => borrows.push(Borrow { _keys, lender }),
            }
        }
    }
}

/// The keys of a scope that is nested, or that has had a child.
pub struct KeyScope {
    permit: Permit,
    node: Arc<ScopeNode>,
}

impl KeyScope {
    /// `children` comes from [`lock_for_children`].
    pub fn new(permit: Permit, children: KeyedLock) -> Self {
        permit.bind_to_thread();
        let borrows = Mutex::default();
        let node = Arc::new(ScopeNode { children, borrows });
        Self { permit, node }
    }

    pub fn id(&self) -> PermitId {
        self.permit.id()
    }

    pub fn lender(&self) -> Arc<ScopeNode> {
        self.node.clone()
    }
}

impl Drop for KeyScope {
    fn drop(&mut self) {
        self.node.shorten_chain();
    }
}

/// It has the name of `locks`, so that a child's errors name the lock that the user knows.
pub fn lock_for_children(locks: &KeyedLock) -> Result<KeyedLock> {
    KeyedLock::with_options(
        GateOptions::new()
            .name(locks.name())
            .patience(Duration::ZERO),
    )
}

/// A request for keys, of which the caller's scopes hold some.
pub struct NestedKeys {
    pub locks: KeyedLock,
    pub keys: Vec<Key<'static>>,
    pub access: Access,
    /// The scopes that the caller is inside, innermost first.
    pub outers: Vec<PermitId>,
    /// Those of them that lend keys, in the same order, each with the keys that it lends.
    pub lenders: Vec<(Arc<ScopeNode>, Vec<Key<'static>>)>,
}

impl NestedKeys {
    pub async fn acquire_async(mut self) -> Result<KeyScope> {
        let mut borrows = Vec::new();
        while let Some((lender, keys)) = self.lenders.pop() {
            let _keys = (lender.children.acquire_all_async(keys, self.access)).await?;
            borrows.push(Borrow::new(_keys, lender));
        }
        let permit = self.lockable().acquire_async().await?;
        self.into_scope(permit, borrows)
    }

    pub fn acquire_with(mut self, wait: &Wait<'_>) -> Result<KeyScope> {
        let mut borrows = Vec::new();
        while let Some((lender, keys)) = self.lenders.pop() {
            let _keys = (lender.children).acquire_all_with(keys, self.access, wait.clone())?;
            borrows.push(Borrow::new(_keys, lender));
        }
        let permit = self.lockable().acquire_with(wait.clone())?;
        self.into_scope(permit, borrows)
    }

    /// It nests in whichever scopes are still open, now that the keys have been borrowed.
    fn lockable(&mut self) -> Lockable {
        let keys = std::mem::take(&mut self.keys);
        Lockable::keys(self.locks.clone(), keys, self.access).inside(self.outers.drain(..).rev())
    }

    fn into_scope(self, permit: Permit, borrows: Vec<Borrow>) -> Result<KeyScope> {
        let scope = KeyScope::new(permit, lock_for_children(&self.locks)?);
        *scope.node.borrows.lock() = borrows;
        Ok(scope)
    }
}

impl Borrow {
    fn new(_keys: Permit, lender: Arc<ScopeNode>) -> Self {
        // A blocking call behind it then gets Deadlock, since only this thread can give it back.
        _keys.bind_to_thread();
        Self { _keys, lender }
    }
}
