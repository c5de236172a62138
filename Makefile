# Every target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
GPU_VENV ?= $(VENV)-gpu
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# Modules are compiled as they are imported: doing them all at install time takes minutes.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint bench gpu-check reference

demo: $(VENV)/with-plot
	$(BIN)/maest demo

test: $(VENV)/with-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/with-test
	$(PYTEST) -m slow --dist worksteal

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/with-bench
	$(BIN)/python -m benchmarks $(SECTIONS)

# The plugin alone, without CUDA's libraries: it only compiles.
gpu-check:
	$(MAKE) --no-print-directory VENV=$(GPU_VENV) $(GPU_VENV)/with-cuda-compiler
	JAX_PLATFORMS=cpu $(GPU_VENV)/bin/python -m benchmarks.gpu $(ONLY)

reference: $(VENV)/with-test
	$(BIN)/python docs/make_reference.py > docs/api.md

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
