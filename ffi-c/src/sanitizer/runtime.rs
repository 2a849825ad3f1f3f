//! ThreadSanitizer's functions, if the program has them.

use std::ffi::{c_char, c_int, c_void};

type OnAddress = Option<unsafe extern "C" fn(address: *const c_void)>;
type OnThread = Option<unsafe extern "C" fn(file: *const c_char, line: c_int)>;

#[repr(C)]
struct Functions {
    acquire: OnAddress,
    release: OnAddress,
    begin_ignoring: OnThread,
    end_ignoring: OnThread,
}

// Stable Rust cannot declare a weak symbol, so the table is written in assembler directives. The
// loader fills it, and leaves null each function that the program lacks.
#[cfg(target_os = "linux")]
std::arch::global_asm!(
    ".weak __tsan_acquire, __tsan_release, AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
    ".pushsection .data.rel.ro.gate_tsan_functions, \"aw\"",
    ".balign 8",
    ".globl gate_tsan_functions",
    ".hidden gate_tsan_functions",
    "gate_tsan_functions:",
    ".dc.a __tsan_acquire, __tsan_release, AnnotateIgnoreWritesBegin, AnnotateIgnoreWritesEnd",
    ".popsection",
);

#[cfg(target_os = "linux")]
unsafe extern "C" {
    #[link_name = "gate_tsan_functions"]
    safe static FUNCTIONS: Functions;
}

#[cfg(not(target_os = "linux"))]
static FUNCTIONS: Functions = Functions {
    acquire: None,
    release: None,
    begin_ignoring: None,
    end_ignoring: None,
};

/// Whether the program runs under ThreadSanitizer.
#[inline(always)]
pub fn is_on() -> bool {
    FUNCTIONS.acquire.is_some()
}

pub fn acquire(address: *const c_void) {
    if let Some(acquire) = FUNCTIONS.acquire {
        // SAFETY: the address only names a clock, and is never followed.
        unsafe { acquire(address) };
    }
}

pub fn release(address: *const c_void) {
    if let Some(release) = FUNCTIONS.release {
        // SAFETY: as in `acquire`.
        unsafe { release(address) };
    }
}

/// Starts or stops ignoring this thread's reads and writes. Calls must alternate.
pub fn ignore_accesses(ignore: bool) {
    let change = match ignore {
        true => FUNCTIONS.begin_ignoring,
        false => FUNCTIONS.end_ignoring,
    };
    if let Some(change) = change {
        // SAFETY: the file name is a C string that lives for ever.
        unsafe { change(c"libgate".as_ptr(), 0) };
    }
}
