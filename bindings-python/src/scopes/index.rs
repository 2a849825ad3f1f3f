//! Open blocks, of which there may be very many, by owner and by frame.

use super::{SEVERAL_KEYS, Scope, Target};
use crate::owner::{ExecutionId, FrameId};
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// A flow of control, on one key.
type Holder = (ExecutionId, u64);

/// Orders scopes by age.
type Serial = u64;

/// Where a scope is in the index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(Serial, Holder);

#[derive(Default)]
pub struct Index {
    /// Kept out of the maps, since it is often the next to end. Its serial is `last_serial`.
    newest: Option<Scope>,
    by_holder: BTreeMap<(Holder, Serial), Scope>,
    /// The frame of each scope's `with` statement, and those of its generators.
    by_frame: BTreeMap<(usize, Serial), Holder>,
    last_serial: Serial,
    contents: Contents,
}

/// How many scopes there are of each kind.
#[derive(Clone, Copy, Default)]
pub struct Contents {
    pub all: usize,
    pub not_async: usize,
    pub in_generators: usize,
    pub on_several_keys: usize,
}

impl Contents {
    #[inline]
    fn count(&mut self, scope: &Scope, change: isize) {
        let add = |count: &mut usize| *count = count.wrapping_add_signed(change);
        add(&mut self.all);
        if !scope.owner.execution.is_async() {
            add(&mut self.not_async);
        }
        if scope.owner.generator_frames().next().is_some() {
            add(&mut self.in_generators);
        }
        if scope.target.key_hash == SEVERAL_KEYS {
            add(&mut self.on_several_keys);
        }
    }
}

fn holder(scope: &Scope) -> Holder {
    (scope.owner.execution, scope.target.key_hash)
}

fn frames(scope: &Scope) -> impl Iterator<Item = usize> {
    let statement = scope.owner.frame_id.map(|frame_id| frame_id.frame);
    statement.into_iter().chain(scope.owner.generator_frames())
}

impl Index {
    #[inline]
    pub fn contents(&self) -> Contents {
        self.contents
    }

    #[inline]
    pub fn insert(&mut self, scope: Scope) {
        self.contents.count(&scope, 1);
        if let Some(older) = self.newest.replace(scope) {
            self.add_to_maps(older);
        }
        self.last_serial += 1;
    }

    fn add_to_maps(&mut self, scope: Scope) {
        let (holder, serial) = (holder(&scope), self.last_serial);
        for frame in frames(&scope) {
            self.by_frame.insert((frame, serial), holder);
        }
        self.by_holder.insert((holder, serial), scope);
    }

    fn newest(&self) -> Option<(Position, &Scope)> {
        let scope = self.newest.as_ref()?;
        Some((Position(self.last_serial, holder(scope)), scope))
    }

    pub fn of_holder(
        &self,
        execution: ExecutionId,
        key_hashes: RangeInclusive<u64>,
    ) -> impl Iterator<Item = (Position, &Scope)> {
        let (first, last) = (
            (execution, *key_hashes.start()),
            (execution, *key_hashes.end()),
        );
        let mapped = self.by_holder.range((first, 0)..=(last, Serial::MAX));
        let mapped = mapped.map(|(&(holder, serial), scope)| (Position(serial, holder), scope));
        mapped.chain(
            self.newest()
                .filter(move |(it, _)| (first..=last).contains(&it.1)),
        )
    }

    /// Oldest first.
    pub fn of_frame(&self, frame: usize) -> impl DoubleEndedIterator<Item = (Position, &Scope)> {
        let mapped = self.by_frame.range((frame, 0)..=(frame, Serial::MAX));
        let mapped = mapped.map(|(&(_, serial), &holder)| {
            (Position(serial, holder), &self.by_holder[&(holder, serial)])
        });
        let has_frame = |(_, scope): &(_, &Scope)| frames(scope).any(|it| it == frame);
        mapped.chain(self.newest().filter(has_frame))
    }

    pub fn all(&self) -> impl Iterator<Item = (Position, &Scope)> {
        let mapped = self.by_holder.iter();
        let mapped = mapped.map(|(&(holder, serial), scope)| (Position(serial, holder), scope));
        mapped.chain(self.newest())
    }

    /// Takes the newest scope that a `with` statement in `frame_id` began.
    #[inline]
    pub fn take_statement(
        &mut self,
        target: Target,
        frame_id: FrameId,
        is_async: bool,
    ) -> Option<Scope> {
        let began_here =
            |it: &Scope| it.owner.frame_id == Some(frame_id) && it.is_of(target, is_async);
        if let Some(scope) = self.newest.take_if(|it| began_here(it)) {
            self.contents.count(&scope, -1);
            return Some(scope);
        }
        let (position, _) = self
            .of_frame(frame_id.frame)
            .rfind(|(_, it)| began_here(it))?;
        self.take(position)
    }

    pub fn take(&mut self, Position(serial, holder): Position) -> Option<Scope> {
        let scope = if serial == self.last_serial {
            self.newest.take()?
        } else {
            self.by_holder.remove(&(holder, serial))?
        };
        for frame in frames(&scope) {
            self.by_frame.remove(&(frame, serial));
        }
        self.contents.count(&scope, -1);
        Some(scope)
    }
}
