# The shared scenarios. test-core runs the Rust driver too, and each binding's tests run its own.

.PHONY: test-conformance

test-conformance:
	$(CARGO) test --locked -p gate-core --test conformance
