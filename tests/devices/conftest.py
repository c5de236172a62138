"""JAX makes its devices once, so these tests have a process, and a command, of their own."""

import jax
import pytest


@pytest.fixture(autouse=True)
def _four_devices():
    if jax.device_count() != 4:
        pytest.skip("`make test-devices` runs this, with JAX_NUM_CPU_DEVICES=4.")
