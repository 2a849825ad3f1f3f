//! What people write by hand, written as well as that design allows.

use std::cell::UnsafeCell;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, RwLock};

/// A crate's name with the version that is locked.
pub fn versioned(package: &str) -> String {
    let lock = include_str!("../../Cargo.lock");
    let entry = format!("name = \"{package}\"\nversion = \"");
    // Entries are sorted, and ours is the newest.
    let (_, rest) = lock.rsplit_once(&entry).expect("the peer is locked");
    format!("{package} {}", rest.split('"').next().unwrap_or_default())
}

/// The usual hand-made gate: a monitor round the active group and a count, then a semaphore for each
/// group. It uses the C library's, whose condition variable makes no system call when nobody waits.
pub struct Recipe(Box<UnsafeCell<RecipeState>>);

struct RecipeState {
    mutex: libc::pthread_mutex_t,
    emptied: libc::pthread_cond_t,
    active: usize,
    count: usize,
    seats: [libc::sem_t; 2],
}

// SAFETY: `active` and `count` are used under the mutex, and the rest is made for sharing.
unsafe impl Sync for Recipe {}

impl Recipe {
    pub const NAME: &str = "the recipe";

    pub fn new(limit: u32) -> Self {
        let mut state = Box::new(UnsafeCell::new(RecipeState {
            mutex: libc::PTHREAD_MUTEX_INITIALIZER,
            emptied: libc::PTHREAD_COND_INITIALIZER,
            active: 0,
            count: 0,
            // SAFETY: a semaphore is plain bytes until `sem_init`.
            seats: unsafe { std::mem::zeroed() },
        }));
        for seats in &mut state.get_mut().seats {
            // SAFETY: it is boxed, so it stays where it is.
            assert_eq!(unsafe { libc::sem_init(seats, 0, limit) }, 0);
        }
        Self(state)
    }

    #[inline]
    pub fn inside<R>(&self, group: usize, work: impl FnOnce() -> R) -> R {
        let state = self.0.get();
        // SAFETY: everything is initialized and in place, and the counts are used under the mutex.
        unsafe {
            libc::pthread_mutex_lock(&raw mut (*state).mutex);
            while (*state).count > 0 && (*state).active != group {
                libc::pthread_cond_wait(&raw mut (*state).emptied, &raw mut (*state).mutex);
            }
            (*state).active = group;
            (*state).count += 1;
            libc::pthread_mutex_unlock(&raw mut (*state).mutex);
            libc::sem_wait(&raw mut (*state).seats[group]);

            let result = work();

            libc::sem_post(&raw mut (*state).seats[group]);
            libc::pthread_mutex_lock(&raw mut (*state).mutex);
            (*state).count -= 1;
            if (*state).count == 0 {
                libc::pthread_cond_broadcast(&raw mut (*state).emptied);
            }
            libc::pthread_mutex_unlock(&raw mut (*state).mutex);
            result
        }
    }
}

/// The usual hand-made lock per key, which removes idle entries.
#[derive(Default)]
pub struct MapOfLocks(Mutex<HashMap<u64, Arc<RwLock<()>>>>);

impl MapOfLocks {
    pub const NAME: &str = "Mutex<HashMap<u64, Arc<RwLock>>>";

    pub fn write_and_unlock(&self, key: u64) {
        let lock = self.0.lock().unwrap().entry(key).or_default().clone();
        drop(lock.write().unwrap());
        let mut map = self.0.lock().unwrap();
        if Arc::strong_count(&lock) == 2 {
            map.remove(&key);
        }
        drop(lock);
    }
}
