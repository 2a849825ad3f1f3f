# The Python package.

TESTS += test-python
LINTS += lint-python
BENCHES += bench-python
DISTS += dist-python

# Runs the tools and the benchmark. The tests find their own interpreters.
PYTHON ?= python3

PY := target/python
PY_BIN := $(PY)/tools/bin
PY_SOURCES := Cargo.toml Cargo.lock core/Cargo.toml bindings-python/build.rs $(wildcard bindings-python/*.toml) \
	$(shell find core/src bindings-python/src bindings-python/libgate -name '*.rs' -o -name '*.py' -o -name '*.pyi')
PY_RUFF := --config bindings-python/pyproject.toml --no-cache bindings-python examples/python scripts
PY_INSTALL_WHEEL := install --quiet --force-reinstall $(PY)/wheel/*.whl
PY_DOCUMENT_STUBS := $(PY_BIN)/python -I bindings-python/scripts/document_stubs.py bindings-python/libgate/_native.pyi
PY_EXAMPLE_NEEDS := examples/python/requirements.txt

$(PY)/tools/ready: bindings-python/requirements-tools.txt $(PY_EXAMPLE_NEEDS)
	$(PYTHON) -m venv --clear $(@D)
	$(PY_BIN)/pip install --quiet --upgrade 'pip>=22.3' -r $<
	touch $@

$(PY)/wheel/ready: $(PY_SOURCES) $(PY)/tools/ready
	rm -rf $(@D)
	$(PY_BIN)/maturin build --release --locked -m bindings-python/Cargo.toml -i $(PY_BIN)/python -o $(@D)
	$(PY_BIN)/pip $(PY_INSTALL_WHEEL)
	touch $@

$(PY)/sdist/ready: $(PY_SOURCES) $(PY)/tools/ready
	rm -rf $(@D)
	$(PY_BIN)/maturin sdist -m bindings-python/Cargo.toml -o $(@D)
	touch $@

$(PY)/oldest/ready $(PY)/newest/ready: $(PY)/%/ready: bindings-python/requirements-test.txt $(PY_EXAMPLE_NEEDS) $(PY)/wheel/ready
	[[ -x $(@D)/bin/python ]] || "$$(bindings-python/scripts/find-python $*)" -m venv --without-pip $(@D)
	$(PY_BIN)/pip --python $(@D)/bin/python $(PY_INSTALL_WHEEL)
	$(PY_BIN)/pip --python $(@D)/bin/python install --quiet -r $<
	touch $@

# Annotations are lazy from 3.14, which few machines have yet.
$(PY)/lazy/ready: bindings-python/requirements-test.txt $(PY_EXAMPLE_NEEDS) $(PY)/wheel/ready
	[[ -x $(@D)/bin/python ]] || { python=$$(PATH="$$PWD/$(PY_BIN):$$PATH" \
		bindings-python/scripts/unpack-python $(PY)/unpacked) && "$$python" -m venv --without-pip $(@D); }
	$(PY_BIN)/pip --python $(@D)/bin/python $(PY_INSTALL_WHEEL)
	$(PY_BIN)/pip --python $(@D)/bin/python install --quiet -r $<
	touch $@

# The last of these installs what is committed.
$(PY)/installs-work: $(PY)/wheel/ready $(PY)/sdist/ready bindings-python/scripts/check-install $(wildcard .git/logs/HEAD)
	bindings-python/scripts/check-install "$$PWD"/$(PY)/wheel/*.whl
	bindings-python/scripts/check-install "$$PWD"/$(PY)/sdist/*.tar.gz
	bindings-python/scripts/check-install "git+file://$${PWD// /%20}#subdirectory=bindings-python"
	touch $@

test-python: $(PY)/oldest/ready $(PY)/newest/ready $(PY)/lazy/ready $(PY)/installs-work
	$(PY)/oldest/bin/python -I -m pytest -p no:cacheprovider bindings-python/tests
	$(PY)/newest/bin/python -I -m pytest -p no:cacheprovider bindings-python/tests
	$(PY)/lazy/bin/python -I -m pytest -p no:cacheprovider \
		$(addprefix bindings-python/tests/test_,api.py decorators.py imports.py once_decorator.py owners*.py scopes.py)
	bindings-python/scripts/check-types

lint-python: $(PY)/wheel/ready
	$(PY_BIN)/ruff format --check $(PY_RUFF)
	$(PY_BIN)/ruff check $(PY_RUFF)
	$(PY_BIN)/mypy --strict --cache-dir $(PY)/mypy bindings-python/libgate bindings-python/bench.py \
		bindings-python/scripts examples/python scripts
	cd $(PY) && tools/bin/stubtest --concise libgate
	$(PY_DOCUMENT_STUBS) --check

.PHONY: python-stubs
python-stubs: $(PY)/wheel/ready
	$(PY_DOCUMENT_STUBS)
	$(PY_BIN)/ruff format --no-cache bindings-python/libgate/_native.pyi

bench-python: $(PY)/wheel/ready
	mkdir -p target/bench
	$(PY_BIN)/python -I bindings-python/bench.py > target/bench/python.jsonl

dist-python: $(PY)/wheel/ready $(PY)/sdist/ready
	install -Dm644 -t target/dist $(PY)/wheel/*.whl $(PY)/sdist/*.tar.gz
