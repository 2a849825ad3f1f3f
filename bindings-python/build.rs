//! Has the linker use the wrappers of `src/daemons`.

macro_rules! wrap {
    ($(fn $name:ident $arguments:tt $(-> $result:ty)?;)*) => {
        [$(stringify!($name)),*]
    };
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        for name in include!("src/daemons/calls.rs") {
            println!("cargo::rustc-link-arg-cdylib=-Wl,--wrap={name}");
        }
    }
}
