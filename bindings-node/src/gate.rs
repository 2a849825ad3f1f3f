//! Gates and their groups.

use crate::blocking::{UntilTerminated, duration, milliseconds};
use crate::deadlines::cancel_overdue;
use crate::mailbox::Mail;
use crate::nesting::{Lender, NestedSeat, borrow_or_acquire};
use crate::object::Object;
use crate::session::{Asked, Session, call};
use crate::shared::{Directory, UNSHARED, check_agrees};
use gate_core::{Gate, GateOptions, Group, GroupOptions, Result};
use napi::Env;
use napi_derive::napi;

/// The options that a gate and a KeyedLock both take, as JavaScript gave them.
#[napi(object, object_to_js = false)]
pub struct Terms {
    pub name: Option<String>,
    pub patience: Option<f64>,
    pub detect_reentry: Option<bool>,
    pub is_shared: bool,
}

/// Those options with the defaults filled in, and the slot of the object that has them.
#[napi(object, object_from_js = false)]
#[derive(Clone, Copy)]
pub struct Opened {
    pub slot: u32,
    pub identity: i64,
    pub patience: f64,
    pub detect_reentry: bool,
}

impl Terms {
    /// Makes an object, or finds the shared one, and has `put` give it a slot.
    pub fn open<T: Clone>(
        &self,
        tool: &str,
        directory: &Directory<(T, Opened)>,
        make: fn(GateOptions<'_>) -> Result<T>,
        put: impl FnOnce(T) -> u32,
    ) -> Result<Opened> {
        let make = || {
            let default = || milliseconds(GateOptions::DEFAULT_PATIENCE);
            let opened = Opened {
                slot: 0,
                identity: UNSHARED,
                patience: self.patience.unwrap_or_else(default),
                detect_reentry: self.detect_reentry == Some(true),
            };
            let options = GateOptions::new().name(self.name.as_deref());
            Ok((make(options.patience(duration(opened.patience)))?, opened))
        };
        let (object, opened) = match self.name.as_deref().filter(|_| self.is_shared) {
            None => make()?,
            Some(name) => {
                let ((object, has), identity) = directory.find_or_make(name, make)?;
                check_agrees((tool, name), "patience", has.patience, self.patience)?;
                let asked = self.detect_reentry;
                check_agrees((tool, name), "detectReentry", has.detect_reentry, asked)?;
                (object, Opened { identity, ..has })
            }
        };
        let slot = put(object);
        Ok(Opened { slot, ..opened })
    }
}

static SHARED: Directory<(Gate, Opened)> = Directory::new();

#[napi]
fn gate_forget(name: String) -> bool {
    SHARED.forget(&name)
}

#[napi]
fn gate_open(env: Env, terms: Terms) -> napi::Result<Opened> {
    call(&env, |session| {
        let put = |gate| session.put(Object::Gate(gate));
        terms.open("gate", &SHARED, Gate::with_options, put)
    })
}

#[napi]
fn gate_close(env: Env, gate: u32) -> napi::Result<Mail> {
    call(&env, |session| {
        let gate = session.get::<Gate>(gate)?;
        Ok(session.mail_after(|| gate.close()))
    })
}

#[napi]
fn gate_is_closed(env: Env, gate: u32) -> napi::Result<bool> {
    call(&env, |session| Ok(session.get::<Gate>(gate)?.is_closed()))
}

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
fn gate_snapshot(env: Env, gate: u32) -> napi::Result<Snapshot> {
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

#[napi(object, object_from_js = false, use_nullable = true)]
struct OpenedGroup {
    pub slot: u32,
    pub limit: Option<f64>,
    pub reentrant: bool,
}

#[napi]
fn group_open(
    env: Env,
    gate: u32,
    name: String,
    limit: Option<f64>,
    reentrant: Option<bool>,
) -> napi::Result<OpenedGroup> {
    call(&env, |session| {
        let options = match limit {
            None => GroupOptions::new(),
            Some(f64::INFINITY) => GroupOptions::new().unlimited(),
            Some(limit) => GroupOptions::new().limit(limit as usize),
        };
        let options = reentrant.map_or(options, |reentrant| options.reentrant(reentrant));
        let group = session.get::<Gate>(gate)?.group_with(&name, options)?;
        Ok(OpenedGroup {
            limit: group.limit().map(|limit| limit as f64),
            reentrant: group.is_reentrant(),
            slot: session.put(Object::Group(group)),
        })
    })
}

#[napi]
fn group_ask(env: Env, group: u32) -> napi::Result<Asked> {
    call(&env, |session| {
        let group = session.get::<Group>(group)?;
        if let Some(permit) = group.shortcut().acquire() {
            return Ok(session.put(Object::seat(permit)).cast_signed());
        }
        let request = group.acquire_async();
        session.ask(&env, async { request.await.map(Object::seat) })
    })
}

#[napi]
fn group_try(env: Env, group: u32) -> napi::Result<Option<u32>> {
    cancel_overdue();
    call(&env, |session| {
        let permit = session.get::<Group>(group)?.try_acquire()?;
        Ok(permit.map(|permit| session.put(Object::seat(permit))))
    })
}

/// Even a scope's seat is detached from the thread, on which other tasks may run before it ends.
#[napi]
fn group_block(env: Env, group: u32, timeout: f64) -> napi::Result<u32> {
    call(&env, |session| {
        let group = session.get::<Group>(group)?;
        let permit = match group.shortcut().acquire() {
            Some(permit) => permit,
            None => group.acquire_with(UntilTerminated(&env).or_after(timeout))?,
        };
        Ok(session.put(Object::seat(permit)))
    })
}

/// The answer of [`group_reenter`] when another child of the scope has its seat.
const SEAT_IS_LENT: i32 = -1;

/// The slot of a seat nested on that of `outer`, or nothing if that is of another gate.
#[napi]
fn group_reenter(env: Env, group: u32, outer: u32) -> napi::Result<Option<i32>> {
    call(&env, |session| {
        let group = session.get::<Group>(group)?;
        let Some(permit) = group.reenter(session.seat_id(outer)?)? else {
            return Ok(None);
        };
        let seat = match group.limit() {
            None => Some(Object::seat(permit)),
            Some(_) => (lender(session, outer)?.try_lend(permit)?).map(Object::NestedSeat),
        };
        let slot = seat.map(|seat| session.put(seat).cast_signed());
        Ok(Some(slot.unwrap_or(SEAT_IS_LENT)))
    })
}

/// [`group_ask`] for a caller inside scopes that have lent their seats to others.
#[napi]
fn group_ask_nested(env: Env, group: u32, outers: Vec<u32>) -> napi::Result<Asked> {
    call(&env, |session| {
        let group = session.get::<Group>(group)?.clone();
        let lenders = outers.into_iter().map(|outer| lender(session, outer));
        let request = borrow_or_acquire(group, lenders.collect::<Result<_>>()?);
        session.ask(&env, async { request.await.map(Object::NestedSeat) })
    })
}

fn lender(session: &mut Session, scope: u32) -> Result<Lender> {
    session.replace(scope, |object| match object {
        Object::Permit(permit) => Object::NestedSeat(permit.into()),
        other => other,
    })?;
    session.get(scope).map(NestedSeat::lender)
}
