# `make serve` starts the dashboard on this machine only, and `make test` runs the tests.
# `make check` is for the inner loop: lint, types and the fast tests.
# Each first installs what it needs into .venv.

PYTHON ?= python3
VENV ?= .venv
PORT ?= 5006
BIN := $(VENV)/bin

.PHONY: serve test lint check

serve: $(VENV)/.installed
	$(BIN)/workbench serve --port $(PORT)

test: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m pytest -n 2 --dist loadfile $(PYTEST_ARGS)

check: lint
	$(MAKE) test PYTEST_ARGS="-q -m 'not slow' --ignore tests/browser"

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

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
