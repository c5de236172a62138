"""XLA's GPU compiler, given the description of a card in place of one."""

import os
import shutil
import sys
from importlib import util
from pathlib import Path
from typing import Any

import jax
from jax.experimental import topologies

from maest_jax._machinery.targets import Target, tracing_for

_SHARE_FOR_JAX = 0.75


def card(gigabytes: int) -> Target:
    return Target(is_cpu=False, memory=int(_SHARE_FOR_JAX * (gigabytes << 30)))


def require_tools() -> None:
    if util.find_spec("jax_cuda13_plugin") is None:
        sys.exit("JAX's CUDA plugin is missing. `make gpu-check` installs it, on Linux.")
    homes = (os.environ.get(name, "/usr/local/cuda") for name in ("CUDA_HOME", "CUDA_ROOT"))
    folders = [os.environ.get("PATH", ""), *(f"{home}/bin" for home in homes)]
    folders += [str(found) for entry in sys.path for found in Path(entry).glob("nvidia/*/bin")]
    if shutil.which("ptxas", path=os.pathsep.join(folders)) is None:
        sys.exit(
            "ptxas, CUDA's assembler, is missing. It needs no GPU: put CUDA 13's on the PATH, or "
            f"run `{sys.executable} -m pip install nvidia-cuda-nvcc`."
        )


def compile_for_a100(function: Any, arguments: Any, target: Target) -> Any:
    description = Path(__file__).with_name("a100.txtpb").read_text()
    topology = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=description)
    placement = jax.sharding.SingleDeviceSharding(topology.devices[0])

    def placed(leaf: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=placement)

    shapes = jax.tree.map(placed, arguments)
    with tracing_for(target):
        return jax.jit(lambda *given: function(*given)).lower(*shapes).compile()
