# The Rust and C benchmarks, and the report over those of every language.

BENCHES += bench-rust

GATE_BENCH := $(CARGO) run --locked --quiet --release -p gate-bench --

.PHONY: bench-report bench-docs

bench-rust:
	mkdir -p target/bench
	$(GATE_BENCH) run > target/bench/rust.jsonl

bench-report:
	@$(GATE_BENCH) report target/bench

bench-docs: ## Copy the last figures and chart into docs/
	sed -i '/^## Figures$$/q' docs/performance.md
	{ echo; cat target/bench/figures.md; } >> docs/performance.md
	cp target/bench/patience.svg docs/patience.svg
