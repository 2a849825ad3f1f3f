//! The operations on gates and keyed locks.

use super::operations::{Answer, Options, list, parse, show, text, unknown};
use super::requests::{Factory, State};
use super::world::{Named, World, callback};
use gate_core::{Access, Gate, GateOptions, Group, GroupOptions, Key, KeyedLock};
use std::sync::Arc;
use std::time::Duration;

const ENTER_TIMEOUT: Duration = Duration::from_millis(1);

pub fn gate(world: &World, words: &[&str], given: &Options) -> Answer {
    let (gate, group) = (|it| world.get::<Gate>(it), |it| world.get::<Group>(it));
    let weighted = |name| match given.get("weight") {
        Some(weight) => group(name).weighted(weight),
        None => Ok(Group::clone(&group(name))),
    };
    match *words {
        ["gate.new", name, patience] => {
            let finisher = Arc::<Factory>::default();
            world.keep(&format!("hook of {name}"), finisher.clone());
            world.keep(name, new_gate(patient(patience), given, finisher)?);
        }
        ["gate.finish", name, result] => {
            let finisher = world.get::<Arc<Factory>>(&format!("hook of {name}"));
            finisher.finish((result == "ok").then_some(0).ok_or_else(Named::failed));
        }
        ["gate.limit", name, "-"] => group(name).set_limit(None)?,
        ["gate.limit", name, limit] => group(name).set_limit(parse::<usize>(limit))?,
        ["gate.idle", request, name] => {
            let idle = gate(name).wait_idle_async();
            return Ok(world.requests.start(request, |_| async {
                idle.await?;
                Ok(State::Ended("ok".to_owned()))
            }));
        }
        ["gate.wait-idle", name] => gate(name).wait_idle_with(ENTER_TIMEOUT)?,
        ["gate.cancel", name, "-"] => return show(gate(name).cancel_waiters()),
        ["gate.cancel", _, of] => return show(group(of).cancel_waiters()),
        ["gate.stats", name] => {
            let mut stats = gate(name).stats();
            stats.groups.sort_by(|a, b| a.name.cmp(&b.name));
            let groups = stats.groups.iter().map(|it| {
                assert!(it.waits > 0 || it.waited.is_zero());
                format!("{}:{}:{}:{}", it.name, it.waits, it.timeouts, it.rejected)
            });
            return list([stats.switches.to_string()].into_iter().chain(groups));
        }
        ["gate.group", of, name, limit, reentrant] => {
            let mut options = GroupOptions::new();
            if limit != "-" {
                options = options.limit(parse(limit));
            }
            if reentrant != "-" {
                options = options.reentrant(parse(reentrant));
            }
            if let Some(most) = given.get::<usize>("max_waiting") {
                options = options.max_waiting(most);
            }
            world.keep(name, gate(of).group_with(&text(name), options)?);
        }
        ["gate.acquire", request, of] => {
            let permit = weighted(of).map(|group| group.acquire_async());
            let call = |_| async { Ok(State::Held(permit?.await?)) };
            return Ok(world.requests.start(request, call));
        }
        ["gate.try", request, of] => {
            let hold =
                |permit| (world.requests).start(request, |_| async { Ok(State::Held(permit)) });
            return list(weighted(of)?.try_acquire()?.map(hold));
        }
        ["gate.enter", of, body] => {
            let group = weighted(of)?;
            let _inside = group.enter_with(ENTER_TIMEOUT)?;
            callback(body)?;
        }
        ["gate.close", name] => gate(name).close(),
        ["gate.snapshot", name] => {
            let seen = gate(name).snapshot();
            let active = list(seen.active)?;
            return Ok(format!("{active} {} {}", seen.inside, seen.waiting));
        }
        ["gate.groups", name] => {
            return list(gate(name).snapshot().groups.iter().map(|group| {
                let limit = group.limit.map_or("-".to_owned(), |it| it.to_string());
                format!("{}:{limit}:{}", group.name, group.waiting)
            }));
        }
        _ => return unknown(),
    }
    show("ok")
}

fn new_gate(
    options: GateOptions,
    given: &Options,
    finisher: Arc<Factory>,
) -> gate_core::Result<Gate> {
    fn hook(label: &str, previous: Option<&str>, next: &str) -> Result<(), Named> {
        callback(format!("{label}:{}>{next}", previous.unwrap_or("-")))
    }
    if let Some(label) = given.get::<String>("hook") {
        Gate::with_switch_hook(options, move |previous, next| {
            Ok(hook(&label, previous, next)?)
        })
    } else if let Some(label) = given.get::<String>("async_hook") {
        Gate::with_async_switch_hook(options, move |previous, next| {
            let (logged, finished) = (
                hook(&label, previous.as_deref(), &next),
                finisher.clone().run(),
            );
            async { Ok(logged.and(finished.await).map(drop)?) }
        })
    } else {
        Gate::with_options(options)
    }
}

pub fn keys(world: &World, words: &[&str], given: &Options) -> Answer {
    let locks = |name| world.get::<KeyedLock>(name);
    let key = |word: &str| word.parse::<i64>().map_or(text(word).into(), Key::from);
    let access = |word| match word {
        "read" => Access::Read,
        _ => Access::Write,
    };
    match *words {
        ["keys.new", name, patience] => {
            let new = match given.is_on("reentrant") {
                true => KeyedLock::reentrant,
                false => KeyedLock::with_options,
            };
            world.keep(name, new(patient(patience))?);
        }
        [
            "keys.acquire-all",
            request,
            of,
            how @ ("read" | "write"),
            ref all @ ..,
        ] => {
            let permit = locks(of).acquire_all_async(all.iter().copied().map(key), access(how));
            let call = |_| async { Ok(State::Held(permit.await?)) };
            return Ok(world.requests.start(request, call));
        }
        [
            "keys.enter-all",
            of,
            how @ ("read" | "write"),
            body,
            ref all @ ..,
        ] => {
            let (locks, keys) = (locks(of), all.iter().copied().map(key));
            let _inside = locks.enter_all_with(keys, access(how), ENTER_TIMEOUT)?;
            callback(body)?;
        }
        ["keys.acquire", request, of, how @ ("read" | "write"), word] => {
            let (locks, key, access) = (locks(of), key(word), access(how));
            let call = |_| async move { Ok(State::Held(locks.acquire_async(key, access).await?)) };
            return Ok(world.requests.start(request, call));
        }
        ["keys.enter", of, how @ ("read" | "write"), word, body] => {
            let locks = locks(of);
            let _inside = locks.enter_with(key(word), access(how), ENTER_TIMEOUT)?;
            callback(body)?;
        }
        ["keys.len", name] => return show(locks(name).len()),
        _ => return unknown(),
    }
    show("ok")
}

fn patient(milliseconds: &str) -> GateOptions<'static> {
    GateOptions::new().patience(Duration::from_millis(parse(milliseconds)))
}
