//! What happens when the library is loaded.

/// Fork handlers that are older than the core's run while it holds every lock, and would hang if
/// they called in. So the core's are installed now, and not on first use. The number in the section's
/// name puts this ahead of the constructors of a program that links statically.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static ON_LOAD: extern "C" fn() = install_fork_handlers;

extern "C" fn install_fork_handlers() {
    // Taking any lock does that.
    drop(gate_core::host::Lock::new(()).lock());
}
