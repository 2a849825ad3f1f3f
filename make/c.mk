# The C ABI: libraries, header, installation and tests.

TESTS += test-c test-c-abi test-c-install test-c-cmake test-c-tsan
LINTS += lint-c
DISTS += dist-c

PREFIX ?= /usr/local
SONAME := libgate.so.$(firstword $(subst ., ,$(VERSION)))
C_ARCHIVE := libgate-$(VERSION)-$(shell uname -sm | tr 'A-Z ' 'a-z-')

C_TEST_CC := $(CC) -std=c11 -D_GNU_SOURCE -g -O1 -pthread -Wall -Wextra -Wpedantic -Werror -Iinclude
C_TEST_LIBS := -Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../release'
C_TEST_VALGRIND := valgrind --quiet --fair-sched=yes --error-exitcode=99 --leak-check=full \
	--show-leak-kinds=definite,indirect --errors-for-leak-kinds=definite,indirect

.PHONY: lib header abi-baseline install

lib: ## Build target/release/libgate.so and libgate.a
	$(CARGO) build --locked --release -p gate-ffi
	ln -sf libgate.so target/release/$(SONAME)

header: ## Regenerate include/gate.h from ffi-c/src
	GATE_WRITE_HEADER=1 $(CARGO) test --locked -p gate-ffi --test header

abi-baseline: ## Promise what has been added to gate.h
	GATE_WRITE_BASELINE=1 $(CARGO) test --locked -p gate-ffi --test abi keeps_the_baseline

install: lib ## Install the C and C++ headers and libraries (PREFIX, DESTDIR)
	ffi-c/packaging/install $(VERSION) "$(DESTDIR)$(PREFIX)"

dist-c: lib
	rm -rf target/c-archive
	ffi-c/packaging/install $(VERSION) target/c-archive/$(C_ARCHIVE)
	mkdir -p target/dist
	tar -czf target/dist/$(C_ARCHIVE).tar.gz --owner=0 --group=0 -C target/c-archive $(C_ARCHIVE)

# ONLY=text runs the tests whose names contain it.
test-c: lib
	scripts/need-packages valgrind
	mkdir -p target/c-tests
	$(C_TEST_CC) ffi-c/tests/c/*.c -o target/c-tests/suite $(C_TEST_LIBS)
	$(C_TEST_CC) ffi-c/tests/unload.c -o target/c-tests/unload -ldl
	$(C_TEST_CC) ffi-c/tests/limits.c ffi-c/tests/c/harness.c -o target/c-tests/limits $(C_TEST_LIBS)
	$(if $(ONLY),,target/c-tests/limits)
	target/c-tests/unload target/release/libgate.so
	target/c-tests/suite $(ONLY)
	$(C_TEST_VALGRIND) target/c-tests/suite --under-valgrind $(ONLY)
	for fault in --leak --use-after-release; do \
		$(C_TEST_VALGRIND) --log-file=/dev/null target/c-tests/suite $$fault && status=0 || status=$$?; \
		((status == 99)) || { echo "valgrind missed the planted fault $$fault" >&2; exit 1; }; \
	done

test-c-abi: lib
	$(CARGO) test --locked -p gate-ffi
	ffi-c/tests/exports.sh target/release/libgate.so $(SONAME) include/gate.h

test-c-install: dist-c
	scripts/need-packages cmake pkg-config g++
	ffi-c/tests/installed.sh $(VERSION) target/dist/$(C_ARCHIVE).tar.gz

test-c-cmake: lib
	scripts/need-packages cmake ninja-build g++
	ffi-c/tests/vendored.sh

test-c-tsan: lib
	scripts/need-packages g++ clang libclang-rt-dev valgrind
	ffi-c/tests/tsan/run.sh $(VERSION)

lint-c:
	scripts/need-packages g++
	for compiler in "$(CC) -xc -std=c99" "$(CXX) -xc++ -std=c++11"; do \
		$$compiler -fsyntax-only -Wall -Wextra -Wpedantic -Wconversion -Werror -Iinclude ffi-c/tests/header_only.c; \
	done
