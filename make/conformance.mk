# The shared scenarios, in Rust and C. Each binding's tests run its own driver.

TESTS += test-conformance

target/conformance/driver: $(wildcard conformance/c/*) include/gate.h | lib
	mkdir -p $(@D)
	$(CC) -std=c11 -g -Wall -Wextra -Wpedantic -Werror -Iinclude $(filter %.c,$^) -o $@ \
		-Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../release'

test-conformance: target/conformance/driver
	$(CARGO) test --locked -p gate-core --test it conformance::
	$< conformance/scenarios/*.txt
