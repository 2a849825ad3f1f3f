//! The happens-before edges that libgate tells ThreadSanitizer about.

use super::runtime::{self, is_on};
use std::ffi::c_void;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

/// What a thread did before it released a clock is visible to a thread that acquires it later.
/// Release before the real operation, and acquire after it.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Clock(pub u64);

enum Subject {
    Published,
    Used,
    Once,
    Property,
    Deliveries,
    Global,
}

impl Clock {
    /// From a call that may make a tool let go of a value or a context, to its destructor.
    pub const DISCARDS: Self = Self::new(Subject::Global, 0);
    /// From a call that empties a Once, to the next run.
    pub const RESETS: Self = Self::new(Subject::Global, 1);
    /// From a close, freeze or cancellation, to whoever learns of it.
    pub const STOPS: Self = Self::new(Subject::Global, 2);

    const fn new(subject: Subject, id: u64) -> Self {
        Self(id.rotate_left(3) ^ subject as u64)
    }

    /// From whoever gives libgate a value or a context, to whoever is given it.
    #[inline]
    pub fn published(pointer: *mut c_void) -> Self {
        Self::new(Subject::Published, pointer.addr() as u64)
    }

    /// From each user of a value or a context, to its cleanup.
    #[inline]
    pub fn used(pointer: *mut c_void) -> Self {
        Self::new(Subject::Used, pointer.addr() as u64)
    }

    /// From each run of a new Once, to the next run.
    pub fn new_once() -> Self {
        static COUNT: AtomicU64 = AtomicU64::new(0);
        let id = is_on().then(|| COUNT.fetch_add(1, Relaxed));
        Self::new(Subject::Once, id.unwrap_or(0))
    }

    /// From each write to a property, to later reads and writes.
    #[inline]
    pub fn property(id: u64) -> Self {
        Self::new(Subject::Property, id)
    }

    /// From each call of a property's subscribers, to the next.
    #[inline]
    pub fn deliveries(property: u64) -> Self {
        Self::new(Subject::Deliveries, property)
    }

    /// The clock that stands for `name`, such as one key of one map.
    #[inline]
    pub fn named(name: impl Hash) -> Self {
        Self(if is_on() { hash(name) } else { 0 })
    }

    #[inline(always)]
    pub fn acquire(self) {
        #[cold]
        #[inline(never)]
        extern "C" fn annotate(clock: u64) {
            runtime::acquire(address_of(clock));
        }
        if is_on() {
            annotate(self.0);
        }
    }

    #[inline(always)]
    pub fn release(self) {
        #[cold]
        #[inline(never)]
        extern "C" fn annotate(clock: u64) {
            runtime::release(address_of(clock));
        }
        if is_on() {
            annotate(self.0);
        }
    }
}

#[cold]
fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// The sanitizer names a clock by an address. Hashing into a fixed range means that no clock has to
/// be freed. A collision adds an edge, so it can hide a race but never reports a false one.
fn address_of(clock: u64) -> *const c_void {
    const COUNT: usize = 1 << 18;
    // Never read or written, so it takes no memory.
    static ADDRESSES: [AtomicU8; COUNT] = [const { AtomicU8::new(0) }; COUNT];
    ADDRESSES[hash(clock) as usize % COUNT].as_ptr().cast()
}
