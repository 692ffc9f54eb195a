# Needs Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
WORKERS ?= 2

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
KERNEL_SOURCES := $(shell find homog/network homog/stats -name '*.py')

.PHONY: demo test lint

demo: $(VENV)/.installed
	$(BIN)/homog run configs/demo.toml

# A file's tests stay on one worker, since they share its fixtures.
test: $(VENV)/.kernels-compiled
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	@touch $(VENV)/.installed $@

$(VENV)/.kernels-compiled: $(VENV)/.installed-dev $(KERNEL_SOURCES)
	$(BIN)/python tests/compile_kernels.py
	@touch $@
