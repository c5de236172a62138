"""XLA's GPU compiler, given the description of a card in place of one."""

import os
import shutil
import sys
import tempfile
from importlib import util
from pathlib import Path
from typing import Any

import jax
from jax.experimental import topologies

from maest_jax._machinery.compiling import compiler_options
from maest_jax._machinery.targets import Target, tracing_for

from .counting import loops_on_the_host

_SHARE_FOR_JAX = 0.75


def card(gigabytes: int) -> Target:
    return Target(
        is_cpu=False, memory=int(_SHARE_FOR_JAX * (gigabytes << 30)), loops_on_device=True
    )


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


def compile_for_a100(function: Any, arguments: Any, target: Target) -> tuple[Any, int]:
    """The program, and how many of its loops the host drives: those outside command buffers."""
    description = Path(__file__).with_name("a100.txtpb").read_text()
    topology = topologies.get_topology_desc("", "cuda", topology="1x1x1", target_config=description)
    placement = jax.sharding.make_single_device_sharding(topology.devices[0])

    def placed(leaf: Any) -> jax.ShapeDtypeStruct:
        like = jax.typeof(leaf)
        return jax.ShapeDtypeStruct(like.shape, like.dtype, sharding=placement)

    with tracing_for(target), tempfile.TemporaryDirectory() as folder:
        lowered = jax.jit(lambda *given: function(*given)).lower(*jax.tree.map(placed, arguments))
        compiled = lowered.compile(compiler_options() | {"xla_dump_to": folder})
        # Only the dump shows the command buffers, which XLA forms after its last pass on the text.
        # Where it formed none, the listing from before is the last.
        thunks = max(Path(folder).glob("*thunk_sequence*.txt"), key=lambda path: len(path.name))
        return compiled, loops_on_the_host(thunks.read_text())
