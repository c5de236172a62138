# Every target sets up what it needs in a virtual environment of its own.
PYTHON ?= python3
VENV ?= .venv
GPU_VENV ?= $(VENV)-gpu-newest
BENCH_VENV ?= $(VENV)-bench
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# Modules are compiled as they are imported: doing them all at install time takes minutes.
unexport PYTHONDONTWRITEBYTECODE

# XLA's optimiser has miscompiled fused loops, pools and custom derivatives.
CORE := tests/kernels tests/likelihoods tests/machinery/test_loops.py tests/machinery/test_pool.py \
	tests/machinery/test_reductions.py tests/estimators/test_contract.py tests/estimators/test_mle.py \
	tests/estimators/test_vector.py tests/results/test_fitting.py tests/study/test_statistics.py \
	tests/study/test_programs.py
# What leans on JAX's internals, on pandas, or on files that an older release wrote.
SHORT := tests/machinery tests/estimators/test_contract.py tests/results/test_fitting.py \
	tests/running/test_executables.py tests/tables tests/stored tests/study

.PHONY: demo test test-slow test-optimised test-processes test-devices test-agreement \
	test-newest test-short lint docs serve pictures bench gpu-check

demo: $(VENV)/with-plot
	$(BIN)/maest demo

test: $(VENV)/with-test
	$(PYTEST) -m "not slow and not heavy and not processes and not devices"

test-slow: $(VENV)/with-test
	$(PYTEST) -m "slow or heavy" --dist worksteal

test-optimised: $(VENV)/with-test
	OPTIMISED=1 $(PYTEST) -m "not slow" $(CORE)

test-processes: $(VENV)/with-test
	OPTIMISED=1 $(PYTEST) -m processes --dist load

test-devices: $(VENV)/with-test
	JAX_NUM_CPU_DEVICES=4 $(PYTEST) -m devices --dist worksteal -k "$(ONLY)" tests/devices

test-agreement: $(VENV)/with-test
	$(PYTEST) --dist worksteal tests/package/test_agreement.py

# Without a newer Python, this one is the newest.
SETS ?= test-agreement test-devices test-short test-processes
test-newest:
	@newest=$$($(PYTHON) .ci/newest_python.py) && $(MAKE) --no-print-directory \
		$${newest:+PYTHON="$$newest" VENV=$(VENV)-newest} $(SETS)

test-short: $(VENV)/with-test
	$(BIN)/python -c "import jax, sys; print(sys.version.split()[0], 'with JAX', jax.__version__)"
	$(PYTEST) -m "not slow" $(SHORT)

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/with-docs
	$(BIN)/mkdocs build

serve: $(VENV)/with-docs
	$(BIN)/mkdocs serve

pictures: $(VENV)/with-test
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python docs/tools/refresh.py $(PAGES)

# Apart from the tests' environment, in which statsforecast would hold pandas back.
bench:
	$(MAKE) --no-print-directory VENV=$(BENCH_VENV) $(BENCH_VENV)/with-bench
	$(BENCH_VENV)/bin/python -m benchmarks $(SECTIONS)
	@newest=$$($(PYTHON) .ci/newest_python.py) && if [ -n "$$newest" ]; then \
		$(MAKE) --no-print-directory PYTHON="$$newest" VENV=$(BENCH_VENV)-newest \
			$(BENCH_VENV)-newest/with-bench && \
		$(BENCH_VENV)-newest/bin/python -m benchmarks --newest $(SECTIONS); fi

# On the newest JAX. It gets the plugin alone, without CUDA's libraries, since it only compiles.
gpu-check:
	newest=$$($(PYTHON) .ci/newest_python.py) && $(MAKE) --no-print-directory \
		PYTHON="$${newest:-$(PYTHON)}" VENV=$(GPU_VENV) $(GPU_VENV)/with-cuda-compiler
	JAX_PLATFORMS=cpu $(GPU_VENV)/bin/python -m benchmarks.gpu $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/with-%
$(VENV)/with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[$*]"
	touch $@
