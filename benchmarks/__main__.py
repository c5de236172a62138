"""Run each section in a process of its own, on the cores that it asks for."""

import os
import sys
import time

from .processes import run_module

# With how many cores each may use; ours and the peers always get the same.
SECTIONS = {
    "machine": 1,
    "speed": 1,
    "models": 1,
    "random_truths": 1,
    "kernels": 1,
    "gradients": 1,
    "seasonal": 1,
    "maxima": 1,
    "early_ending": 1,
    "float32": 1,
    "rounding": 1,
    "selection": 1,
    "vector": 1,
    "varma": 1,
    "whittle": 1,
    "regression": 1,
    "forecasting": 1,
    "forecast_times": 1,
    "awkward_series": 1,
    "coverage": 2,
    "sampling": 1,
    "accuracy": 1,
    "scaling": 1,
    "studies": 2,
    "grids": 1,
    "own_studies": 1,
    "whole": 1,
    "first_use": 1,
}
ON_THE_NEWEST_JAX_TOO = (
    "speed",
    "models",
    "random_truths",
    "kernels",
    "gradients",
    "float32",
    "rounding",
    "forecast_times",
    "varma",
    "whittle",
    "seasonal",
    "grids",
    "own_studies",
    "whole",
    "first_use",
)


def main(arguments: list[str]) -> None:
    names = [name for name in arguments if name != "--newest"]
    if unknown := set(names) - SECTIONS.keys():
        sys.exit(f"Unknown sections {sorted(unknown)}; there are {list(SECTIONS)}.")
    os.environ["MAEST_JAX_CACHE"] = "off"  # so that a first call is one
    for name in names or SECTIONS:
        if "--newest" in arguments and name not in ON_THE_NEWEST_JAX_TOO:
            continue
        began = time.perf_counter()
        run_module(f"benchmarks.{name}", cores=SECTIONS[name])
        print(f"The section {name} took {time.perf_counter() - began:.0f} s.\n", flush=True)


main(sys.argv[1:])
