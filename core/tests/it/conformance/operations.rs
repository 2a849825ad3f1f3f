//! Each operation of the scenarios, as a call to the public API.

use super::requests::State;
use super::world::{Named, World, callback};
use gate_core::{Access, Gate, GateOptions, Group, GroupOptions, Key, KeyedLock, Lease};
use gate_core::{OnceOptions, Subscription};
use std::str::FromStr;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

type Once = gate_core::Once<i64, Named>;
type OnceMap = gate_core::OnceMap<String, i64, Named>;
type Handle = gate_core::Handle<i64>;
type WeakHandle = gate_core::WeakHandle<i64>;
type Registry = gate_core::Registry<i64>;
type Property = gate_core::Property<i64>;
type Answer = Result<String, Named>;

const ENTER_TIMEOUT: Duration = Duration::from_millis(1);

pub fn perform(world: &World, words: &[&str]) -> Answer {
    let requests = &world.requests;
    match *words {
        ["log"] => return list(world.log.take()),
        ["state", ref names @ ..] => return list(names.iter().map(|name| requests.state(name))),
        ["held"] => return list(requests.in_state("held")),
        ["release", name] => requests.release(name)?,
        ["release-again", name] => requests.release_again(name)?,
        ["cancel", name] => requests.cancel(name),
        ["drop", name] => world.forget(name),
        _ => {
            return match words[0].split('.').next() {
                Some("gate") => gate(world, words),
                Some("keys") => keys(world, words),
                Some("once") => once(world, words),
                Some("map") => map(world, words),
                Some("handle") => handle(world, words),
                Some("registry") => registry(world, words),
                Some("property") => property(world, words),
                _ => unknown(),
            };
        }
    }
    show("ok")
}

fn gate(world: &World, words: &[&str]) -> Answer {
    let (gate, group) = (|it| world.get::<Gate>(it), |it| world.get::<Group>(it));
    match *words {
        ["gate.new", name, patience] => world.keep(name, Gate::with_options(patient(patience))?),
        ["gate.group", of, name, limit, reentrant] => {
            let mut options = GroupOptions::new();
            if limit != "-" {
                options = options.limit(parse(limit));
            }
            if reentrant != "-" {
                options = options.reentrant(parse(reentrant));
            }
            world.keep(name, gate(of).group_with(&text(name), options)?);
        }
        ["gate.acquire", request, of] => {
            let permit = group(of).acquire_async();
            let call = |_| async { Ok(State::Held(permit.await?)) };
            return Ok(world.requests.start(request, call));
        }
        ["gate.try", request, of] => {
            let hold =
                |permit| (world.requests).start(request, |_| async { Ok(State::Held(permit)) });
            return list(group(of).try_acquire()?.map(hold));
        }
        ["gate.enter", of, body] => {
            let group = group(of);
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

fn keys(world: &World, words: &[&str]) -> Answer {
    let locks = |name| world.get::<KeyedLock>(name);
    let key = |word: &str| word.parse::<i64>().map_or(text(word).into(), Key::from);
    let access = |word| match word {
        "read" => Access::Read,
        _ => Access::Write,
    };
    match *words {
        ["keys.new", name, patience] => {
            world.keep(name, KeyedLock::with_options(patient(patience))?);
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

fn once(world: &World, words: &[&str]) -> Answer {
    let once = |name| world.get::<Once>(name);
    match *words {
        ["once.new", name, cache] => world.keep(name, Once::with_options(caching(cache))?),
        ["once.get", name, factory, value] => {
            return show(*once(name).get_or_try_init(|| callback(factory).map(|()| parse(value)))?);
        }
        ["once.start", request, name] => {
            let once = once(name);
            return Ok(world.requests.start(request, |factory| async move {
                let value = once.get_or_try_init_async(factory.run()).await?;
                Ok(State::Ended(value.to_string()))
            }));
        }
        ["once.finish", request, value] => {
            let result = value.parse().map_err(|_| Named::failed());
            return Ok(world.requests.finish(request, result));
        }
        ["once.set", name, value] => return show(once(name).set(parse(value))),
        ["once.peek", name] => {
            let value = once(name).peek().map(|value| *value);
            assert_eq!(once(name).is_set(), value.is_some());
            return list(value);
        }
        ["once.reset", name] => once(name).reset(),
        ["once.override", name, value, body] => {
            let _override = once(name).override_with(parse(value));
            callback(body)?;
        }
        _ => return unknown(),
    }
    show("ok")
}

fn map(world: &World, words: &[&str]) -> Answer {
    let map = |name| world.get::<OnceMap>(name);
    match *words {
        ["map.new", name, cache] => {
            let (label, calls) = (name.to_owned(), AtomicI64::new(1));
            let factory = move |key: &String| {
                let call = calls.fetch_add(1, Relaxed);
                callback(format!("{label}:{key}")).map(|()| call)
            };
            world.keep(name, OnceMap::with_factory(caching(cache), factory)?);
        }
        ["map.get", name, key] => return show(*map(name).get(&text(key))?),
        ["map.reset", name, key] => map(name).reset(&text(key)),
        ["map.clear", name] => map(name).clear(),
        ["map.len", name] => return show(map(name).len()),
        _ => return unknown(),
    }
    show("ok")
}

fn handle(world: &World, words: &[&str]) -> Answer {
    let handle = |name| world.get::<Handle>(name);
    match *words {
        ["handle.new", name, value] => {
            world.keep(name, Handle::new(parse(value)));
            assert!(world.handle_ids.borrow_mut().insert(handle(name).id()));
        }
        ["handle.finalizer", name, label] => {
            let finalizer = given_value(label);
            handle(name).on_finalize(move |value| finalizer(value))?;
        }
        ["handle.lease", name, body] => {
            let handle = handle(name);
            let lease = handle.lease()?;
            given_value(body)(&lease)?;
            Lease::release(lease)?;
        }
        ["handle.close", name] => handle(name).close()?,
        ["handle.closed", name] => return show(handle(name).is_closed()),
        ["handle.pin", token, name] => world.keep(token, handle(name).pin()?),
        ["handle.unpin", name, token] => world.keep(name, Handle::unpin(*world.get(token))?),
        ["handle.weak", weak, name] => world.keep(weak, handle(name).weak()),
        ["handle.upgrade", name, weak] => match world.get::<WeakHandle>(weak).upgrade() {
            Some(strong) => world.keep(name, strong),
            None => return show("-"),
        },
        _ => return unknown(),
    }
    show("ok")
}

fn registry(world: &World, words: &[&str]) -> Answer {
    let (registry, handle) = (|it| world.get::<Registry>(it), |it| world.get::<Handle>(it));
    match *words {
        ["registry.new", name] => world.keep(name, Registry::new()),
        ["registry.add", name, member, "-"] => _ = registry(name).add(&handle(member))?,
        ["registry.add", name, member, label] => {
            let returned = Arc::new(OnceLock::new());
            let (label, expected) = (label.to_owned(), returned.clone());
            let on_finalize = move |id| match expected.get() == Some(&id) {
                true => callback(label),
                false => callback("wrong-id"),
            };
            let id = registry(name).add_with(&handle(member), on_finalize)?;
            returned.set(id).unwrap();
        }
        ["registry.remove", name, member] => return show(registry(name).remove(&handle(member))),
        ["registry.broadcast", name, visit] => registry(name).broadcast(given_value(visit))?,
        ["registry.members", name] => {
            let values: Vec<_> = registry(name).iter().map(|lease| *lease).collect();
            assert_eq!(registry(name).len(), values.len());
            return list(values);
        }
        _ => return unknown(),
    }
    show("ok")
}

fn property(world: &World, words: &[&str]) -> Answer {
    let property = |name| world.get::<Property>(name);
    match *words {
        ["property.new", name, value] => world.keep(name, Property::new(parse(value))),
        ["property.get", name] => {
            let property = property(name);
            return Ok(format!("{} {}", property.get(), property.version()));
        }
        ["property.set", name, value] => property(name).set(parse(value))?,
        ["property.swap", name, value] => return show(property(name).swap(parse(value))?),
        ["property.cas", name, old, new] => {
            return show(property(name).compare_and_set(&parse(old), parse(new))?);
        }
        ["property.add", name, amount] => return show(property(name).add(parse(amount))?),
        ["property.update", name, label, value] => {
            let change = |old: &i64| given_value(label)(old).map(|()| parse(value));
            return show(property(name).try_update(change)?);
        }
        ["property.wait", request, name, version] => {
            let (property, version) = (property(name), parse(version));
            return Ok(world.requests.start(request, |_| async move {
                property.wait_changed_async(version).await?;
                Ok(State::Ended("ok".to_owned()))
            }));
        }
        ["property.subscribe", name, label] => {
            let subscriber = given_value(label);
            let subscription = property(name).subscribe(move |value| subscriber(value).unwrap());
            world.keep(label, subscription);
        }
        ["property.unsubscribe", label] => world.get::<Subscription>(label).cancel(),
        ["property.freeze", name] => property(name).freeze()?,
        _ => return unknown(),
    }
    show("ok")
}

fn given_value(label: &str) -> impl Fn(&i64) -> Result<(), Named> + use<> {
    let label = label.to_owned();
    move |value| callback(format!("{label}:{value}"))
}

fn patient(milliseconds: &str) -> GateOptions<'static> {
    GateOptions::new().patience(Duration::from_millis(parse(milliseconds)))
}

fn caching(word: &str) -> OnceOptions<'static> {
    OnceOptions::new().cache_errors(parse(word))
}

fn parse<T: FromStr>(word: &str) -> T {
    (word.parse()).unwrap_or_else(|_| panic!("{word} is no {}", std::any::type_name::<T>()))
}

fn text(word: &str) -> String {
    let (part, times) = word.split_once('*').unwrap_or((word, "1"));
    part.repeat(parse(times))
}

fn show(result: impl ToString) -> Answer {
    Ok(result.to_string())
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> Answer {
    let words: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match words.is_empty() {
        true => show("-"),
        false => Ok(words.join(" ")),
    }
}

fn unknown() -> Answer {
    Err(Named("an unknown operation".to_owned()))
}
