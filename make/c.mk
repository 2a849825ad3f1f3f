# The C ABI: libraries, header, installation and tests.

SONAME := libgate.so.$(firstword $(subst ., ,$(VERSION)))

.PHONY: lib header

lib: ## Build target/release/libgate.so and libgate.a
	$(CARGO) build --locked --release -p gate-ffi
	ln -sf libgate.so target/release/$(SONAME)

header: ## Regenerate include/gate.h from ffi-c/src
	GATE_WRITE_HEADER=1 $(CARGO) test --locked -p gate-ffi --test header
