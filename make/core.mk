# The Rust core.

TESTS += test-core test-loom
LINTS += lint-rust lint-layers
DISTS += dist-core

LOOM := RUSTFLAGS="--cfg gate_loom" CARGO_TARGET_DIR=$(CARGO_TARGET_DIR)/loom $(CARGO)

test-core:
	$(CARGO) test --locked -p gate-core

test-loom:
	$(LOOM) test --locked -p gate-core --profile loom --test loom

lint-rust:
	$(CARGO) fmt --all --check
	$(CARGO) clippy --locked --workspace --all-targets -- -D warnings
	$(LOOM) clippy --locked -p gate-core --test loom -- -D warnings
	RUSTDOCFLAGS="-D warnings" $(CARGO) doc --locked -p gate-core --no-deps

lint-layers:
	$(PYTHON) scripts/check_layers.py --self-test
	$(PYTHON) scripts/check_layers.py

dist-core:
	$(CARGO) package --locked -p gate-core --allow-dirty
	install -Dm644 -t target/dist target/package/gate-core-$(VERSION).crate
