//! Sets the linker up for a Node addon, which includes keeping it loaded after its last worker.

fn main() {
    napi_build::setup();
}
