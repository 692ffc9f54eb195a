# Needs Python 3.11 or later, and make. Everything is installed into .venv.
PYTHON ?= $(shell command -v python3.11 || echo python3)
VENV ?= .venv
WORKERS ?= 2

BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --constraint constraints.txt --editable
KERNEL_SOURCES := $(wildcard homog/network/*.py homog/stats/*.py) homog/schema.py

.PHONY: demo test lint

demo: $(VENV)/.installed $(VENV)/.kernels-current
	$(BIN)/homog run configs/demo.toml

# A file's tests stay on one worker, since they share its fixtures.
test: $(VENV)/.kernels-compiled
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --numprocesses $(WORKERS) --dist loadfile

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

# numba renews a kernel on disk when its own file changes, but not when a function or constant that it uses does.
$(VENV)/.kernels-current: $(KERNEL_SOURCES) | $(BIN)/pip
	find homog -name '*.nb[ic]' -delete
	@touch $@

$(VENV)/.kernels-compiled: $(VENV)/.installed-dev $(VENV)/.kernels-current
	$(BIN)/python tests/compile_kernels.py
	@touch $@
