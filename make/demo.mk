# The demo and the other C examples.

TESTS += test-demo

C_EXAMPLES := $(patsubst examples/c/%.c,target/examples/c/%,$(wildcard examples/c/*.c))
DEMO := target/examples/c/demo
EXAMPLE_WARNINGS := -Wall -Wextra -Wpedantic -Wshadow -Wconversion
EXAMPLE_C_FLAGS := -std=c11 -D_POSIX_C_SOURCE=200809L -pthread -Iinclude $(EXAMPLE_WARNINGS)
# For a program two folders below target/.
EXAMPLE_LIBS := -Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../../release'

.PHONY: demo timeline

# No -Werror here, so that a newer compiler's warning cannot stop the demo. test-demo has it.
target/examples/c/%: examples/c/%.c examples/c/check.h include/gate.h | lib
	@mkdir -p $(@D)
	@$(CC) $(EXAMPLE_C_FLAGS) -O1 $< -o $@ $(EXAMPLE_LIBS)

demo: $(DEMO) ## Watch three classes of threads take turns through a gate
	@$<

timeline: $(DEMO) ## Draw docs/timeline.svg from a run of the demo
	$< --measurements | awk -f examples/c/timeline.awk > target/timeline.svg
	mv target/timeline.svg docs/timeline.svg

test-demo: $(C_EXAMPLES)
	$(CC) $(EXAMPLE_C_FLAGS) -Werror -fsyntax-only examples/c/*.c
	for example in $^; do timeout 60 $$example; done
	for fault in turns:overlapped limits:exceeded; do \
		report=$$(timeout 60 $(DEMO) --without-$${fault%:*} 2>&1) && status=0 || status=$$?; \
		((status == 1)) && grep -q "FAILED.*$${fault#*:}" <<<"$$report" \
			|| { echo "the demo did not notice a run without $${fault%:*}" >&2; exit 1; }; \
	done
	bars=$$(timeout 60 $(DEMO) --measurements | tee target/examples/measurements \
		| awk -f examples/c/timeline.awk | grep -c 'rx="3"'); \
		((bars >= $$(grep -c ^call target/examples/measurements)))
