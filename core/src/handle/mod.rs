//! [`Handle`]: a value whose life ends at a known moment.

mod failure;
pub(crate) mod host;
mod lease;
mod nesting;
mod state;

pub(crate) use failure::FailureCollector;
pub use failure::{BoxError, Failure, Failures, Outcome};
pub use lease::{Lease, OwnedLease};
pub use state::Finalizer;
pub(crate) use state::{CloseListener, ListenerGuard, OnRemoved};

use crate::{Error, Result};
use state::HandleState;
use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Weak};

/// A strong reference to a value that is cleaned up exactly once, and never while in use.
///
/// The handle is *closed* by [`close`](Self::close), or by losing its last strong reference. It is
/// *finalized* when it is closed and its last [`Lease`] has ended, on the thread that got there
/// last: the finalizers run, newest first, then the value is dropped, and then the callbacks of its
/// [registries](crate::Registry) run. Nothing here ever waits.
///
/// ```
/// use gate_core::{ErrorKind, Handle};
///
/// let (log, logged) = std::sync::mpsc::channel();
/// let file = Handle::new("report.txt");
/// file.on_finalize(move |name| log.send(format!("closed {name}")))?;
///
/// let lease = file.lease()?;
/// file.close()?;
/// assert_eq!(file.lease().unwrap_err().kind(), ErrorKind::Closed);
/// assert_eq!(*lease, "report.txt");
/// assert!(logged.try_recv().is_err());
///
/// drop(lease);
/// assert_eq!(logged.try_recv()?, "closed report.txt");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Failures
/// A finalizer that returns an error or panics does not stop the rest. The [`Failures`] are
/// returned by the call that finalized: [`close`](Self::close), [`release`](Self::release) or
/// [`Lease::release`]. If that was a drop, they go to [a hook](Failures::set_unhandled_hook).
///
/// # Cycles and chains
/// A value or finalizer that holds its own handle keeps it open until an explicit `close`.
///
/// A finalization may set off others, in a chain of any length. The first 32 nest as plain calls.
/// Deeper ones run one after another before the 32nd returns, and it reports their failures.
///
/// # Fork
/// A child process drops the finalizers that its parent registered without calling them. A lease
/// that another thread held at the fork never ends in the child, so there the handle can be used
/// and closed but is not finalized.
pub struct Handle<T: 'static>(Arc<HandleState<T>>);

impl<T> Handle<T> {
    /// Makes an open handle that owns `value`.
    pub fn new(value: T) -> Self {
        Self(Arc::new(HandleState::new(value)))
    }

    /// A number, counted from 1, that no other handle of this process has had or will have.
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// Whether the handle is closed. It may still have leases out.
    #[inline]
    pub fn is_closed(&self) -> bool {
        self.0.is_closed()
    }

    /// Adds a finalizer, which returns `()` or a `Result`. It runs before those added earlier.
    ///
    /// # Errors
    /// `Closed` if the handle is. `finalizer` is then dropped without being called.
    pub fn on_finalize<O: Outcome>(
        &self,
        finalizer: impl FnOnce(&mut T) -> O + Send + 'static,
    ) -> Result<()> {
        let finalizer = move |value: &mut T| finalizer(value).into_result();
        host::add_finalizer(self, Closure(finalizer))
    }

    /// Borrows the value, and delays finalization until the lease ends. It takes no lock.
    ///
    /// # Errors
    /// `Closed` if the handle is.
    #[inline]
    pub fn lease(&self) -> Result<Lease<'_, T>> {
        Lease::begin(&self.0)
    }

    /// Like [`lease`](Self::lease), for a lease that may outlive this reference.
    ///
    /// # Errors
    /// `Closed` if the handle is.
    #[inline]
    pub fn lease_owned(&self) -> Result<OwnedLease<T>> {
        self.clone().into_lease()
    }

    #[inline]
    pub(crate) fn into_lease(self) -> Result<OwnedLease<T>> {
        OwnedLease::begin(self)
    }

    /// Closes the handle, and finalizes it unless a lease is out. Closing again does nothing.
    ///
    /// ```
    /// let socket = gate_core::Handle::new(7);
    /// socket.on_finalize(|_| Err("could not shut down"))?;
    /// socket.on_finalize(|_| Err("could not flush"))?;
    /// assert_eq!(
    ///     socket.close().unwrap_err().to_string(),
    ///     "2 callbacks failed: could not flush; could not shut down"
    /// );
    /// assert!(socket.close().is_ok());
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    pub fn close(&self) -> Result<(), Failures> {
        self.0.close()
    }

    /// Gives up this reference as dropping it would, but returns the failures if that finalizes.
    #[inline]
    pub fn release(self) -> Result<(), Failures> {
        // SAFETY: the handle's destructor never runs, so the `Arc` is moved out once.
        let state = unsafe { std::ptr::read(&ManuallyDrop::new(self).0) };
        state.release()
    }

    /// Makes a reference that does not keep the handle open.
    pub fn weak(&self) -> WeakHandle<T> {
        WeakHandle(self.0.clone())
    }
}

impl<T: Send + Sync> Handle<T> {
    /// Makes a strong reference in the form of a token, never zero, to pass through foreign code
    /// as user data. It does not prevent `close`.
    ///
    /// ```
    /// use gate_core::Handle;
    ///
    /// let player = Handle::new("chime.wav");
    /// let (token, weak) = (player.pin()?, player.weak());
    /// drop(player);
    /// assert!(weak.upgrade().is_some());
    ///
    /// // Later, in the callback that was given the token:
    /// assert_eq!(*Handle::<&str>::unpin(token)?.lease()?, "chime.wav");
    /// assert!(weak.upgrade().is_none());
    /// # Ok::<(), gate_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// `Closed` if the handle is; `LimitExceeded` at [`MAX_HANDLES`](crate::limits::MAX_HANDLES)
    /// tokens.
    pub fn pin(&self) -> Result<u64> {
        host::pin_owner(self, self.clone())
    }

    /// Turns a token back into a handle, which may have been closed meanwhile.
    ///
    /// # Errors
    /// `InvalidHandle` if the token was redeemed already, was never issued, or is for another `T`.
    pub fn unpin(token: u64) -> Result<Self> {
        host::unpin_owner(token)
    }

    pub(crate) fn add_listener(&self, listener: Weak<dyn CloseListener>) -> Result<ListenerGuard> {
        self.0
            .add_listener(listener)
            .ok_or_else(|| self.join_error())
    }

    pub(crate) fn join_error(&self) -> Error {
        self.0.closed_error("join a registry")
    }
}

impl<T> Clone for Handle<T> {
    #[inline]
    fn clone(&self) -> Self {
        self.0.retain();
        Self(self.0.clone())
    }
}

impl<T> Drop for Handle<T> {
    #[inline]
    fn drop(&mut self) {
        self.0.release().unwrap_or_else(Failures::unhandled);
    }
}

/// Handles are equal if they are references to the same one, whatever its value.
impl<T> PartialEq for Handle<T> {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl<T> Eq for Handle<T> {}

impl<T> std::hash::Hash for Handle<T> {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        self.id().hash(hasher);
    }
}

impl<T> fmt::Debug for Handle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("id", &self.id())
            .field("closed", &self.is_closed())
            .finish()
    }
}

/// A reference that keeps neither a [`Handle`] open nor its value alive.
pub struct WeakHandle<T: 'static>(Arc<HandleState<T>>);

impl<T> WeakHandle<T> {
    /// A strong reference, until the handle is closed and never after.
    #[inline]
    pub fn upgrade(&self) -> Option<Handle<T>> {
        self.0.try_retain().then(|| Handle(self.0.clone()))
    }

    /// The [id](Handle::id) of the handle.
    pub fn id(&self) -> u64 {
        self.0.id
    }
}

impl<T> Clone for WeakHandle<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> fmt::Debug for WeakHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WeakHandle").field(&self.id()).finish()
    }
}

/// Adapts a Rust closure to [`Finalizer`].
struct Closure<F>(F);

impl<T, F: FnOnce(&mut T) -> Result<(), BoxError> + Send + 'static> Finalizer<T> for Closure<F> {
    fn finalize(self: Box<Self>, value: &mut T) -> Result<(), BoxError> {
        self.0(value)
    }
}
