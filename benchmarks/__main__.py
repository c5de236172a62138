"""Run each section in a process of its own, on the cores that it asks for."""

import os
import sys

from .processes import run_module

# With how many cores each may use; ours and the peers always get the same.
SECTIONS = {
    "speed": 1,
    "release": 1,
    "gradients": 1,
    "maxima": 1,
    "selection": 1,
    "vector": 1,
    "regression": 1,
    "forecasting": 1,
    "coverage": 2,
    "sampling": 1,
    "accuracy": 1,
    "scaling": 1,
    "studies": 2,
    "whole": 1,
    "first_use": 1,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - SECTIONS.keys():
        sys.exit(f"Unknown sections {sorted(unknown)}; there are {list(SECTIONS)}.")
    os.environ["MAEST_JAX_CACHE"] = "off"  # so that a first call is one
    print(f"{os.cpu_count()} cores in all", flush=True)
    for name in names or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        run_module(f"benchmarks.{name}", cores=SECTIONS[name])


main(sys.argv[1:])
