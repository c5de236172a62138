"""Fresh processes on a given number of cores."""

import os
import subprocess
import sys

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS")


def run_python(*arguments: str, cores: int, capture: bool = False) -> str:
    def pin() -> None:
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    environment = os.environ | dict.fromkeys(_THREAD_LIMITS, str(cores))
    output = subprocess.PIPE if capture else None
    return subprocess.run(
        [sys.executable, *arguments],
        env=environment,
        preexec_fn=pin,
        check=True,
        stdout=output,
        text=True,
    ).stdout


def run_module(module: str, *arguments: str, cores: int, capture: bool = False) -> str:
    return run_python("-m", module, *arguments, cores=cores, capture=capture)
