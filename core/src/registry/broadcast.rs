//! Visiting every member of a registry, even if some visits fail.

use crate::handle::FailureCollector;
use crate::{Failure, Failures, Handle, Outcome, OwnedLease};

/// [`Registry::broadcast`](crate::Registry::broadcast) over a binding's own members.
///
/// Each item is a member, with its [`Handle`] if it has one. `visit` then also gets the handle's value,
/// under a lease, and a closed handle is skipped. The failures of the visits, and of finalizers that
/// run when those leases end, are collected in order. The broadcast stops early only after a failure
/// for which `is_fatal` is true, such as an interruption.
pub fn broadcast<M, T: 'static, O: Outcome>(
    members: impl IntoIterator<Item = (M, Option<Handle<T>>)>,
    mut visit: impl FnMut(M, Option<&T>) -> O,
    is_fatal: impl Fn(&Failure) -> bool,
) -> Result<(), Failures> {
    let mut failures = FailureCollector::default();
    for (member, handle) in members {
        let Ok(lease) = handle.map(Handle::into_lease).transpose() else {
            continue;
        };
        let earlier = failures.collected().len();
        failures.run(|| visit(member, lease.as_deref()));
        failures.merge(lease.map_or(Ok(()), OwnedLease::release));
        if failures.collected()[earlier..].iter().any(&is_fatal) {
            break;
        }
    }
    failures.finish()
}
