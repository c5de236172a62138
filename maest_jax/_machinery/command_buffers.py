"""Letting a GPU run a whole search without waiting for the host after each iteration.

XLA records a run of kernels as one *command buffer*, which is a CUDA graph. By default it leaves
out loops, and so the host decides on every further iteration.
"""

import functools
import os

import jax

from .xla_options import are_known

VARIABLE = "MAEST_JAX_COMMAND_BUFFERS"

_FLAG = "xla_gpu_enable_command_buffer"
# The option replaces XLA's own list, so we repeat that list. Our programs have no collectives.
_BY_DEFAULT = "FUSION,CUBLAS,CUBLASLT,CUDNN,CUSTOM_CALL,CONDITIONAL,DYNAMIC_SLICE_FUSION"
OPTIONS = {_FLAG: f"{_BY_DEFAULT},WHILE"}


def are_wanted() -> bool:
    """A user's own list in XLA_FLAGS stands."""
    setting = os.environ.get(VARIABLE, "")
    if setting not in ("", "on", "off"):
        raise ValueError(f"{VARIABLE} must be 'on' or 'off', not {setting!r}.")
    return setting != "off" and _FLAG not in os.environ.get("XLA_FLAGS", "")


@functools.cache
def are_accepted(device: jax.Device) -> bool:
    # A CPU's compiler checks the option, and ignores it.
    return device.platform in ("gpu", "cpu") and are_known(OPTIONS, device)
