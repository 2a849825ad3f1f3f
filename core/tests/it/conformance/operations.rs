//! Each operation of the scenarios, as a call to the public API.

use super::gates::{gate, keys};
use super::requests::State;
use super::world::{Named, World, callback};
use gate_core::{Lease, OnceOptions, Subscription};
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
pub type Answer = Result<String, Named>;

/// The `NAME=VALUE` words of a step.
pub struct Options<'a>(pub Vec<&'a str>);

impl Options<'_> {
    pub fn get<T: FromStr>(&self, name: &str) -> Option<T> {
        let mut pairs = self.0.iter().filter_map(|word| word.split_once('='));
        Some(parse(pairs.find(|pair| pair.0 == name)?.1))
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.get(name).unwrap_or(false)
    }
}

pub fn perform(world: &World, words: &[&str], options: &Options) -> Answer {
    let requests = &world.requests;
    match *words {
        ["log"] => {
            requests.settle();
            return list(world.log.take());
        }
        ["sleep", milliseconds] => std::thread::sleep(Duration::from_millis(parse(milliseconds))),
        ["state", ref names @ ..] => return list(names.iter().map(|name| requests.state(name))),
        ["held"] => return list(requests.in_state("held")),
        ["release", name] => requests.release(name)?,
        ["release-again", name] => requests.release_again(name)?,
        ["cancel", name] => requests.cancel(name),
        ["drop", name] => world.forget(name),
        _ => {
            return match words[0].split('.').next() {
                Some("gate") => gate(world, words, options),
                Some("keys") => keys(world, words, options),
                Some("once") => once(world, words, options),
                Some("map") => map(world, words, options),
                Some("handle") => handle(world, words),
                Some("registry") => registry(world, words),
                Some("property") => property(world, words),
                _ => unknown(),
            };
        }
    }
    show("ok")
}

fn once(world: &World, words: &[&str], given: &Options) -> Answer {
    let once = |name| world.get::<Once>(name);
    match *words {
        ["once.new", name, cache] => {
            world.keep(name, Once::with_options(once_options(cache, given))?);
            world.keep(&format!("shield of {name}"), given.is_on("shield"));
        }
        ["once.get", name, factory, value] => {
            return show(*once(name).get_or_try_init(|| callback(factory).map(|()| parse(value)))?);
        }
        ["once.start", request, name] => {
            let (once, is_shielded) =
                (once(name), *world.get::<bool>(&format!("shield of {name}")));
            return Ok(world.requests.start(request, |factory| async move {
                let spawn = |run| World::current().requests.spawn(run);
                let run = || factory.clone().run();
                let value = match is_shielded {
                    true => once.get_or_try_init_shielded(spawn, run).await?,
                    false => once.get_or_try_init_async(run()).await?,
                };
                Ok(State::Ended(value.to_string()))
            }));
        }
        ["once.finish", request, value] => {
            let result = value.parse().map_err(|_| Named::failed());
            return Ok(world.requests.finish(request, result));
        }
        ["once.abandon", name] => once(name).abandon(),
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

fn map(world: &World, words: &[&str], given: &Options) -> Answer {
    let map = |name| world.get::<OnceMap>(name);
    match *words {
        ["map.new", name, cache] => {
            let (label, calls) = (name.to_owned(), AtomicI64::new(1));
            let factory = move |key: &String| {
                let call = calls.fetch_add(1, Relaxed);
                callback(format!("{label}:{key}")).map(|()| call)
            };
            world.keep(
                name,
                OnceMap::with_factory(once_options(cache, given), factory)?,
            );
        }
        ["map.get", name, key] => return show(*map(name).get(&text(key))?),
        ["map.reset", name, key] => map(name).reset(&text(key)),
        ["map.abandon", name, key] => map(name).abandon(&text(key)),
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

fn once_options(cache: &str, given: &Options) -> OnceOptions<'static> {
    OnceOptions::new()
        .cache_errors(parse(cache))
        .share_errors(given.is_on("share_errors"))
        .ttl(given.get("ttl").map(Duration::from_millis))
}

pub fn parse<T: FromStr>(word: &str) -> T {
    (word.parse()).unwrap_or_else(|_| panic!("{word} is no {}", std::any::type_name::<T>()))
}

pub fn text(word: &str) -> String {
    let (part, times) = word.split_once('*').unwrap_or((word, "1"));
    part.repeat(parse(times))
}

pub fn show(result: impl ToString) -> Answer {
    Ok(result.to_string())
}

pub fn list(items: impl IntoIterator<Item = impl ToString>) -> Answer {
    let words: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    match words.is_empty() {
        true => show("-"),
        false => Ok(words.join(" ")),
    }
}

pub fn unknown() -> Answer {
    Err(Named("an unknown operation".to_owned()))
}
