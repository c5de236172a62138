"""Compile for an A100 and count. Exits with 1 if a budget is exceeded or a tile does not fit."""

import argparse
import multiprocessing
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax

from .compiler import require_tools
from .jobs import JOBS
from .programs import BUDGETS, PROGRAMS
from .rows import HEADER, Row, job_row, program_row, real_trips_row

_DTYPES = "float64", "float32"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    names = [*PROGRAMS, *JOBS, "trips"]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(names)}")
    parser.add_argument("--budgets", action="store_true", help="only what has one, in float64")
    options = parser.parse_args()
    if unknown := set(options.names) - set(names):
        parser.error(f"unknown names {sorted(unknown)}")
    require_tools()

    names = options.names or names
    dtypes = _DTYPES
    gradients = False, True
    if options.budgets:
        names = [name for name in names if name in BUDGETS]
        dtypes = _DTYPES[:1]
        gradients = (False,)
    jobs = [
        (program_row, name, dtype, gradient)
        for name in names
        if name in PROGRAMS
        for gradient in gradients
        for dtype in dtypes
    ]
    jobs += [(job_row, name, dtype, 80) for name in names if name in JOBS for dtype in dtypes]
    if "study" in names:  # only its tiles fill a card
        jobs += [(job_row, "study", dtype, 8) for dtype in dtypes]
    if "trips" in names:
        jobs += [(real_trips_row, ma) for ma in ((0.5, 0.3), (-1.4, 0.45))]

    print(f"Counts and estimates for an A100, by JAX {jax.__version__}; nothing ran on one.\n")
    _print(HEADER)
    _print(["---"] * len(HEADER))
    began = time.perf_counter()
    rows = []
    workers = min(os.cpu_count() or 1, 4)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context) as pool:
        for future in [pool.submit(*job) for job in jobs]:
            rows.append(future.result())
            _print(rows[-1].cells())
    print(f"\nCompiled in {time.perf_counter() - began:.0f} s.")
    _exit_if_any_fails(rows)


def _print(cells: list[str]) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def _exit_if_any_fails(rows: list[Row]) -> None:
    if failed := [row.name for row in rows if not row.passes]:
        sys.exit(f"Beyond their limits: {', '.join(failed)}.")


if __name__ == "__main__":
    main()
