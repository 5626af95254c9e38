# The first of these that is Python 3.11 or later. Choose another with: make PYTHON=/path/to/python
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11 python; do \
	$$python -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$python && break; done)
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
PROVIDE = PYTHON="$(PYTHON)" sh scripts/provide

.PHONY: example install install-dev test lint benchmark

example: install
	$(BIN)/python -m postmatch run config/config.yaml

install: .venv/installed
	@$(PROVIDE) pango

install-dev: .venv/installed-dev
	@$(PROVIDE) pango chromium poppler latex

test: install-dev
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup $(TESTS)

lint: .venv/installed-dev
	$(BIN)/python -m ruff check .
	$(BIN)/python -m ruff format --check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache

benchmark: install
	@$(PROVIDE) r-matching
	$(PIP) diff-diff 'moderndid[didhonest]'
	$(BIN)/python benchmarks/run.py $(CASES)

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "postmatch needs Python 3.11 or later, and none is on the PATH." >&2; exit 1; }
	@$(PROVIDE) venv
	"$(PYTHON)" -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable ".[dev]"
	@touch $@ .venv/installed
