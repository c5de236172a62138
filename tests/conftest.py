"""Strict JAX settings and checked axes for every test, and quicker compilation."""

import gc
import os
import time
from importlib import metadata

# The suite's time goes to compiling. OPTIMISED=1 runs it on fully optimised code instead.
if not os.environ.get("OPTIMISED"):
    flags = [os.environ.get("XLA_FLAGS", ""), "--xla_backend_optimization_level=0"]
    if metadata.version("jaxlib").startswith("0.10."):
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ["XLA_FLAGS"] = " ".join(flags).strip()
os.environ["MPLBACKEND"] = "Agg"
os.environ["MAEST_JAX_CACHE"] = "off"

import hypothesis
import jax
import jaxtyping
import numpy as np
import pytest

if not os.environ.get("OPTIMISED"):  # which is to run exactly what users get
    kernels = "sine_sums", "sine_transform", "woodbury"
    checked = ["maest_jax._kernels", *(f"maest_jax._likelihoods.{name}" for name in kernels)]
    jaxtyping.install_import_hook(checked, "typechecker.checked")
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=30, database=None
)
hypothesis.settings.load_profile("seeded")

# Tracing makes millions of small objects, and at Python's default rate the collector spends an
# eighth of the suite's time looking through them.
gc.set_threshold(200_000, 20, 100)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """A set that CI cuts short starts at another test for each commit."""
    first = int(os.environ.get("TESTS_FROM", 0)) % max(len(items), 1)
    items[:] = items[first:] + items[:first]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    if time.time() > float(os.environ.get("TESTS_UNTIL", "inf")):
        pytest.skip("This set's time in CI is up. Its make target alone runs all of it.")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True, scope="module")
def _release_executables():
    """Thousands of compiled kernels would exhaust the process's memory maps."""
    yield
    jax.clear_caches()
    gc.collect()
    gc.freeze()  # what is left is mostly imported modules, which later collections can skip
