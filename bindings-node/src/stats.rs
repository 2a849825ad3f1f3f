//! What a gate reports about itself: its state now, and its running totals.

use crate::blocking::milliseconds;
use crate::deadlines::cancel_overdue;
use crate::object::Slot;
use crate::session::call;
use gate_core::Gate;
use gate_core::host::Lockable;
use napi::Env;
use napi_derive::napi;

#[napi(object, object_from_js = false, use_nullable = true)]
struct Snapshot {
    pub active: Option<String>,
    pub inside: f64,
    pub waiting: f64,
    pub closed: bool,
    pub groups: Vec<GroupSnapshot>,
}

#[napi(object, object_from_js = false, use_nullable = true)]
struct GroupSnapshot {
    pub name: String,
    pub limit: Option<f64>,
    pub waiting: f64,
    pub longest_wait: f64,
}

#[napi]
fn gate_snapshot(env: Env, gate: Slot) -> napi::Result<Snapshot> {
    cancel_overdue();
    let snapshot = call(&env, |session| Ok(session.get::<Gate>(gate)?.snapshot()))?;
    let groups = snapshot.groups.iter().map(|group| GroupSnapshot {
        name: group.name.to_string(),
        limit: group.limit.map(|limit| limit as f64),
        waiting: group.waiting as f64,
        longest_wait: milliseconds(group.longest_wait),
    });
    Ok(Snapshot {
        active: snapshot.active.as_deref().map(str::to_owned),
        inside: snapshot.inside as f64,
        waiting: snapshot.waiting as f64,
        closed: snapshot.closed,
        groups: groups.collect(),
    })
}

#[napi(object, object_from_js = false)]
struct Stats {
    pub switches: f64,
    pub groups: Vec<GroupStats>,
}

#[napi(object, object_from_js = false)]
struct GroupStats {
    pub name: String,
    pub waits: f64,
    pub waited: f64,
    pub timeouts: f64,
    pub rejected: f64,
}

#[napi]
fn gate_stats(env: Env, gate: Slot) -> napi::Result<Stats> {
    let stats = call(&env, |session| Ok(session.get::<Gate>(gate)?.stats()))?;
    let groups = stats.groups.iter().map(|group| GroupStats {
        name: group.name.to_string(),
        waits: group.waits as f64,
        waited: milliseconds(group.waited),
        timeouts: group.timeouts as f64,
        rejected: group.rejected as f64,
    });
    Ok(Stats {
        switches: stats.switches as f64,
        groups: groups.collect(),
    })
}

/// Counts an async request that JavaScript has timed out, which the core sees only as dropped.
#[napi]
fn group_count_timeout(env: Env, group: Slot) -> napi::Result<()> {
    call(&env, |session| {
        session.get(group).map(Lockable::count_timeout)
    })
}
