PYTHON ?= python3
BIN := .venv/bin

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# As plain Python the core is a thousand times slower, so only these run that way.
PLAIN_TESTS := tests/plant/protection/test_guard.py -k 'threshold or 5_kmh or between_two_steps'

.PHONY: demo test test-plain coverage lint

demo: .venv/runnable
	$(BIN)/mpcrail run regional --out out/regional
	$(BIN)/mpcrail run zhou-3 --out out/zhou-3
	@echo "Open report.html in out/regional and out/zhou-3. The plots are beside it, as PNG files."

test: .venv/installed
	$(PYTEST)

test-plain: .venv/installed
	NUMBA_DISABLE_JIT=1 $(PYTEST) $(PLAIN_TESTS)

# Machine code cannot be measured. Its lines are covered by the tests that run it as plain Python.
coverage: .venv/installed
	$(PYTEST) --cov --cov-report=
	NUMBA_DISABLE_JIT=1 $(PYTEST) --cov --cov-append --cov-report=term --cov-report=html:out/coverage $(PLAIN_TESTS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

# The demo waits neither for the developers' tools nor for the bytecode of modules that it never imports.
.venv/runnable: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable .
	touch $@

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/runnable
