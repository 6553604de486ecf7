# `make serve` starts the dashboard on this machine only, and `make test` runs the tests.
# `make check` is for the inner loop: lint, types and the fast tests.
# `make lowest` runs most of those tests with the lowest versions that pyproject.toml allows.
# Each first installs what it needs into .venv.

PYTHON ?= python3
VENV ?= .venv
PORT ?= 5006
LOWEST := $(VENV)/lowest
BIN := $(VENV)/bin

.PHONY: serve test lint check lowest lowest-environment

serve: $(VENV)/.installed
	$(BIN)/workbench serve --port $(PORT)

# In the order of the files, so that the long browser tests do not run alone at the end.
test: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pytest -n 2 --dist loadfile \
		--no-loadscope-reorder $(PYTEST_ARGS)

check: lint
	$(MAKE) test PYTEST_ARGS="-q -m 'not slow' --ignore tests/browser"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lowest-environment: $(VENV)/.installed-lowest

lowest: lowest-environment
	PATH="$(abspath $(LOWEST)/bin):$$PATH" $(LOWEST)/bin/python -m pytest -q -n 2 --dist loadfile \
		-m 'not slow' --ignore tests/browser --ignore tests/project --ignore tests/ode/path

$(VENV)/.installed-lowest: pyproject.toml | $(BIN)/pip
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet --editable . \
		pytest pytest-xdist clarabel control sympy \
		$$(sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml)
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"Python 3.11 or newer is needed. Name one, as in: make serve PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	@touch $@ $(VENV)/.installed
