# Runs every program in the README and the docs, and checks their links.

TESTS += test-docs

DOC := target/docs
DOC_C_FLAGS := -Wall -Wextra -Werror -pthread -Iinclude -Ltarget/release -lgate -Wl,-rpath,'$$ORIGIN/../release'

# Runs a command for each program with an extension. A language with none leaves its pattern, and fails.
each-program = for source in $(DOC)/*.$(1); do program=$${source%.*}_$(1); echo "$$source"; $(2); done

test-docs: lib csharp node-addon target/python/wheel/ready
	rm -rf $(DOC)
	$(PY_BIN)/python scripts/check_docs.py $(DOC)
	$(CARGO) build --locked -p gate-core
	@$(call each-program,rs,rustc --edition 2024 -Dwarnings -Ltarget/debug/deps \
		--extern gate_core=target/debug/libgate_core.rlib $$source -o $$program; timeout 120 $$program)
	@$(call each-program,c,$(CC) -std=c11 $$source $(DOC_C_FLAGS) -o $$program; timeout 120 $$program)
	@$(call each-program,cpp,$(CXX) -std=c++$$(grep -q co_await $$source && echo 20 || echo 17) $$source $(DOC_C_FLAGS) -o $$program; timeout 120 $$program)
	cp $(CS)/LibGate.dll target/release/libgate.so $(DOC)
	@$(call each-program,cs,$(MCS) -r:$(DOC)/LibGate.dll $$source -out:$$program.exe; timeout 120 mono $$program.exe)
	@$(call each-program,py,timeout 120 $(PY_BIN)/python -I -W error $$source)
	@$(call each-program,mjs,timeout 120 node $$source)
