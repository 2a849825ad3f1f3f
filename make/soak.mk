# Random calls to the C ABI: from many threads (soak), and guided by coverage (fuzz).

TESTS += test-soak

DURATION ?= 60
SEED ?= $(shell date +%s)

SOAK_PARTS := $(patsubst soak/%.cpp,%.o,$(filter-out soak/soak.cpp,$(wildcard soak/*.cpp)))
SOAK_HEADERS := $(wildcard soak/*.hpp) include/gate.h
SOAK_FLAGS := -std=c++17 -g -Wall -Wextra -Wpedantic -Werror -pthread -Iinclude

.PHONY: soak soak-asan fuzz sanitized-lib clang-runtimes

target/soak/%.o: soak/%.cpp $(SOAK_HEADERS) | cpp-compiler
	mkdir -p $(@D)
	$(CXX) $(SOAK_FLAGS) -Og -c $< -o $@

target/soak/soak: $(addprefix target/soak/,soak.o $(SOAK_PARTS)) | lib
	$(CXX) -pthread $^ -o $@ -Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../release'

test-soak: target/soak/soak
	$< 3 1

soak: target/soak/soak ## Call every tool at random from many threads (DURATION=seconds, SEED=number)
	$< $(DURATION) $(SEED)

# One build of libgate serves both sanitized programs. Sanitizers are an unstable option of rustc,
# which RUSTC_BOOTSTRAP lets a stable toolchain take. Naming the target keeps them off build scripts.
SANITIZED := target/sanitized
SANITIZED_TARGET = $(shell rustc --print host-tuple)
SANITIZED_RUSTFLAGS := -Zsanitizer=address -Cdebug-assertions -Cdebuginfo=line-tables-only \
	-Cforce-frame-pointers -Cpasses=sancov-module $(addprefix -Cllvm-args=-sanitizer-coverage-,\
	level=3 inline-8bit-counters pc-table)
SANITIZED_LINK = clang++ -pthread $(filter %.o,$^) -o $@ \
	$(SANITIZED)/$(SANITIZED_TARGET)/release/libgate.a -ldl -lm

clang-runtimes:
	scripts/need-packages clang libclang-rt-dev llvm

sanitized-lib:
	RUSTC_BOOTSTRAP=1 RUSTFLAGS="$(SANITIZED_RUSTFLAGS)" $(CARGO) rustc --locked --release \
		-p gate-ffi --crate-type staticlib --target $(SANITIZED_TARGET) --target-dir $(SANITIZED)

$(SANITIZED)/%.o: soak/%.cpp $(SOAK_HEADERS) | clang-runtimes
	mkdir -p $(@D)
	clang++ $(SOAK_FLAGS) -O1 -fsanitize=address -c $< -o $@

$(SANITIZED)/soak: $(addprefix $(SANITIZED)/,soak.o $(SOAK_PARTS)) sanitized-lib
	$(SANITIZED_LINK) -fsanitize=address
	@report=$$($@ --provoke-sanitizer 2>&1) || true; grep -q heap-use-after-free <<<"$$report" \
		|| { echo "AddressSanitizer is not on inside libgate: $$report" >&2; exit 1; }

# It waits for the soak program, whose rule proves that the sanitizer is on.
$(SANITIZED)/fuzz: $(addprefix $(SANITIZED)/,$(SOAK_PARTS)) $(SANITIZED)/soak
	$(SANITIZED_LINK) -fsanitize=address,fuzzer

soak-asan: $(SANITIZED)/soak ## The soak test under AddressSanitizer
	$< $(DURATION) $(SEED)

fuzz: $(SANITIZED)/fuzz ## Fuzz the C ABI under AddressSanitizer (DURATION=seconds, SEED=number)
	mkdir -p $(SANITIZED)/corpus
	$< -max_total_time=$(DURATION) -seed=$(SEED) -max_len=1024 -len_control=0 -timeout=60 \
		-verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix=$(SANITIZED)/ $(SANITIZED)/corpus
