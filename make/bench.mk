# The Rust and C benchmarks, and the report over those of every language.

BENCHES += bench-rust bench-c

GATE_BENCH := $(CARGO) run --locked --quiet --release -p gate-bench --

.PHONY: bench-c-peers bench-report bench-docs

bench-rust:
	mkdir -p target/bench
	$(GATE_BENCH) run > target/bench/rust.jsonl

NSYNC_VERSION = $(shell dpkg-query -W -f '$${source:Upstream-Version}' libnsync-dev 2>/dev/null)

# A target of its own, so that the version above is read after it is installed.
bench-c-peers:
	scripts/need-packages libnsync-dev

bench-c: lib bench-c-peers
	mkdir -p target/bench
	$(CC) -O2 -std=c11 -Wall -Wextra -Werror -DNSYNC_VERSION='"$(NSYNC_VERSION)"' -Iinclude \
	  bench/c/uncontended.c -Ltarget/release -lgate -lnsync -pthread -o target/bench/c
	LD_LIBRARY_PATH=target/release target/bench/c > target/bench/c.jsonl

bench-report:
	@$(GATE_BENCH) report target/bench

bench-docs: ## Copy the last figures and chart into docs/
	sed -i '/^## Figures$$/q' docs/performance.md
	{ echo; cat target/bench/figures.md; } >> docs/performance.md
	cp target/bench/patience.svg docs/patience.svg
