//! Visiting every member, whatever the visits do.

use crate::handle::Collector;
use crate::{Failure, Failures, Handle, Outcome, OwnedLease};

/// [`Registry::broadcast`](crate::Registry::broadcast) over a host's members.
///
/// A member that is a handle comes with it, and is visited with its value under a lease, or skipped if
/// it is closed. The failures of visits, and of the finalizers that they set off, are gathered in order.
/// Only one that `is_fatal` accepts, such as an interruption, stops the rest.
pub fn broadcast<M, T: 'static, O: Outcome>(
    members: impl IntoIterator<Item = (M, Option<Handle<T>>)>,
    mut visit: impl FnMut(M, Option<&T>) -> O,
    is_fatal: impl Fn(&Failure) -> bool,
) -> Result<(), Failures> {
    let mut failures = Collector::default();
    for (member, handle) in members {
        let Ok(lease) = handle.map(Handle::into_lease).transpose() else {
            continue;
        };
        let earlier = failures.so_far().len();
        failures.run(|| visit(member, lease.as_deref()));
        failures.absorb(lease.map_or(Ok(()), OwnedLease::release));
        if failures.so_far()[earlier..].iter().any(&is_fatal) {
            break;
        }
    }
    failures.finish()
}
