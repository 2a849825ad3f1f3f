//! Scopes that nest on the keys of a reentrant KeyedLock.
//!
//! A scope may start several children at once, and the core would nest all of them on its keys. To keep
//! them from each other, each scope has a KeyedLock of its own. A child first *borrows* each key there,
//! from the innermost scope that holds it. So children that read share a key, and one that writes is alone.

use gate_core::host::Lockable;
use gate_core::{
    Access, Error, ErrorKind, GateOptions, Key, KeyedLock, Permit, PermitId, Result, Wait,
};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

/// A scope's use of one key of its lender. A child that outlives the scope keeps this alive, and with
/// it that key alone.
struct Borrow {
    _permit: Permit,
    /// How the lender came by the key, if it borrowed it too.
    outer: Option<SharedBorrow>,
}

type SharedBorrow = Arc<Mutex<Borrow>>;
type Borrows = HashMap<Key<'static>, SharedBorrow>;

impl Borrow {
    /// Takes over the borrows of lenders that have ended and have no other child on this key. Otherwise
    /// a task that starts its own successor would build an endless chain.
    fn shorten_chain(&mut self) {
        while let Some(outer) = self.outer.take() {
            match Arc::try_unwrap(outer) {
                Ok(ended) => *self = ended.into_inner(),
                Err(outer) => {
                    self.outer = Some(outer);
                    return;
                }
            }
        }
    }
}

/// The keys of a scope that is nested, or that has had a child.
pub struct KeyScope {
    permit: Permit,
    children: KeyedLock,
    borrows: Borrows,
    /// Whether it is nested to read. The core knows only how the outermost scope holds a key.
    is_nested_read: bool,
}

impl KeyScope {
    /// `children` comes from [`lock_for_children`].
    pub fn new(permit: Permit, children: KeyedLock) -> Self {
        permit.bind_to_thread();
        Self {
            permit,
            children,
            borrows: Borrows::new(),
            is_nested_read: false,
        }
    }

    pub fn id(&self) -> PermitId {
        self.permit.id()
    }

    /// Prepares a child's borrow of `key`, which this scope holds.
    pub fn lend(&self, key: Key<'static>, access: Access) -> Result<BorrowRequest> {
        let lockable = Lockable::key(self.children.clone(), key.clone(), access);
        // Other readers may be at work beside this scope.
        if self.is_nested_read && access == Access::Write {
            let message = format_args!(
                "cannot take {lockable}: this task holds that key for reading, and a read cannot \
                 become a write; take the write lock first"
            );
            return Err(Error::new(ErrorKind::Deadlock, message));
        }
        Ok(BorrowRequest {
            outer: self.borrows.get(&key).cloned(),
            key,
            lockable,
        })
    }
}

impl Drop for KeyScope {
    fn drop(&mut self) {
        for borrow in self.borrows.values() {
            borrow.lock().shorten_chain();
        }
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

/// A key that a child has yet to borrow.
pub struct BorrowRequest {
    key: Key<'static>,
    lockable: Lockable,
    outer: Option<SharedBorrow>,
}

impl BorrowRequest {
    fn granted(self, _permit: Permit) -> (Key<'static>, SharedBorrow) {
        // A blocking call behind it then gets Deadlock, since only this thread can give it back.
        _permit.bind_to_thread();
        let outer = self.outer;
        (self.key, Arc::new(Mutex::new(Borrow { _permit, outer })))
    }
}

/// A request for keys, of which the caller's scopes hold some.
pub struct NestedKeys {
    pub locks: KeyedLock,
    pub keys: Vec<Key<'static>>,
    pub access: Access,
    /// The scopes that the caller is inside, innermost first.
    pub outers: Vec<PermitId>,
    /// One for each key that those scopes hold.
    pub to_borrow: Vec<BorrowRequest>,
}

impl NestedKeys {
    pub async fn acquire_async(mut self) -> Result<Box<KeyScope>> {
        let mut borrows = Vec::new();
        for request in self.take_in_order() {
            let permit = request.lockable.clone().acquire_async().await?;
            borrows.push(request.granted(permit));
        }
        let permit = self.lockable().acquire_async().await?;
        self.into_scope(permit, borrows)
    }

    pub fn acquire_with(mut self, wait: &Wait<'_>) -> Result<Box<KeyScope>> {
        let mut borrows = Vec::new();
        for request in self.take_in_order() {
            let permit = request.lockable.acquire_with(wait.clone())?;
            borrows.push(request.granted(permit));
        }
        let permit = self.lockable().acquire_with(wait.clone())?;
        self.into_scope(permit, borrows)
    }

    /// Every child borrows in one order, so that two never wait for each other. Any order will do, and
    /// keys have no public one.
    fn take_in_order(&mut self) -> Vec<BorrowRequest> {
        let mut requests = std::mem::take(&mut self.to_borrow);
        requests.sort_by_cached_key(|request| format!("{:?}", request.key));
        requests.dedup_by(|one, other| one.key == other.key);
        requests
    }

    /// It nests in whichever scopes are still open, now that the keys have been borrowed.
    fn lockable(&mut self) -> Lockable {
        let keys = std::mem::take(&mut self.keys);
        Lockable::keys(self.locks.clone(), keys, self.access).inside(self.outers.drain(..).rev())
    }

    fn into_scope(
        self,
        permit: Permit,
        borrows: Vec<(Key<'static>, SharedBorrow)>,
    ) -> Result<Box<KeyScope>> {
        let mut scope = KeyScope::new(permit, lock_for_children(&self.locks)?);
        scope.borrows.extend(borrows);
        scope.is_nested_read = self.access == Access::Read;
        Ok(Box::new(scope))
    }
}
