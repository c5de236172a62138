"""What the commands do."""

import argparse
import contextlib
import io
import sys
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

from .._papers import broersen, demo, ludwig
from .._tables.extras import require
from .fitting import fit_file, forecast_saved

if TYPE_CHECKING:
    from distributed import Client


def run(options: argparse.Namespace) -> bool:
    """False if `check` found a mismatch, or not the GPU that it needs. Other failures raise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if options.command == "check":
        from .._check.report import check  # SciPy's signal module is slow to import

        names = options.only and options.only.split(",")
        return check(names, options.series, options.require_gpu, partial(print, flush=True))
    commands = {"fit": fit_file, "forecast": forecast_saved, "reproduce": _reproduce, "demo": _demo}
    commands[options.command](options)
    return True


@contextlib.contextmanager
def _client(address: str | None) -> Iterator["Client | None"]:
    if address is None:
        yield None
    else:
        with require("distributed", "dask").Client(address, timeout=20) as client:
            yield client


def _reproduce(options: argparse.Namespace) -> None:
    require("matplotlib", "plot")  # before the wait, not after it
    options.output.mkdir(parents=True, exist_ok=True)
    with _client(options.scheduler) as executor:
        shared = {"seed": options.seed, "checkpoint": options.checkpoint, "executor": executor}
        shared |= {} if options.reps is None else {"reps": options.reps}
        if options.paper == "ludwig":
            ludwig.reproduce(options.output, points=options.points, **shared)
        else:
            broersen.reproduce(options.output, **shared)


def _demo(options: argparse.Namespace) -> None:
    require("matplotlib", "plot")
    options.output.mkdir(parents=True, exist_ok=True)
    demo.run(options.output)
