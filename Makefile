PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-cluster test-lowest coverage lint bench

demo: .venv/.installed
	$(BIN)/sweep run sweeps/demo.toml -o demo.nc
	$(BIN)/sweep report demo.nc -o demo.html

test: .venv/.has-test
	$(BIN)/python -m pytest -n 2 --dist worksteal -m "not cluster and not slow"

# The clusters spend much of their time waiting, which the slow tests fill.
test-cluster: .venv/.has-test
	$(BIN)/python -m pytest -n 3 --dist worksteal -m "cluster or slow"

# Every solver, a report, the service and its page, on the oldest versions that pyproject.toml allows.
test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -m pytest -n 2 -m lowest

# Numba reports a kernel's lines as it compiles them, so the cache starts empty. TESTS takes pytest's arguments.
coverage: .venv/.has-coverage
	rm -rf build/coverage
	NUMBA_JIT_COVERAGE=1 NUMBA_CACHE_DIR=$(CURDIR)/build/coverage/numba \
		$(BIN)/python -m coverage run -m pytest -n 2 --dist worksteal --timeout 1200 $(TESTS); \
	status=$$?; \
	$(BIN)/python -m coverage combine --quiet && \
	$(BIN)/python -m coverage report && \
	$(BIN)/python -m coverage html && \
	exit $$status

lint: .venv/.has-test .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Installs the peers. docs/performance.md has the benchmarks' commands.
bench: .venv/.has-bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv --clear .venv-lowest
	sed -n '/^\[project\]/,/^\[project.scripts\]/p' $< | grep -oE '[a-z0-9-]+>=[0-9.]+' | sed 's/>=/==/' > .venv-lowest/pins
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/pins --editable ".[test]"
	@touch $@

# .has-EXTRA: the project is installed with that extra.
.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
