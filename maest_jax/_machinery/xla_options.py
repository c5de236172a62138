"""A later XLA may rename a compiler option or its values, and that must cost only speed."""

from functools import partial
from typing import Any

import jax
import numpy as np

from .tracers import outside_any_context


def are_known(options: dict[str, Any], device: jax.Device) -> bool:
    return outside_any_context(partial(_compiles_with, options, device))


def _compiles_with(options: dict[str, Any], device: jax.Device) -> bool:
    try:
        placement = jax.sharding.make_single_device_sharding(device)
        number = jax.ShapeDtypeStruct((), np.float32, sharding=placement)
        jax.jit(lambda x: x).lower(number).compile(dict(options))
    except Exception:
        return False
    return True
