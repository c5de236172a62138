"""The rows of the table, each compiled in a process of the pool."""

import time
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

import maest_jax as mx
from maest_jax._machinery.targets import Target
from maest_jax._running.executables import allowed_memory, needed_memory

from .compiler import card, compile_for_a100
from .counting import Cost, Module, total
from .jobs import JOBS, first_part
from .programs import BUDGETS, LENGTH, PROGRAMS, SERIES, Budget
from .trips import cost_with_real_trips

HEADER = ["Call", "Precision", "Operations", "Host waits, unbuffered", "Loops outside buffers"]
HEADER += ["Traffic, GB", "Estimate, ms", "Work memory, GB", "Compiling, s", "Limit"]
_REAL_TRIPS_MILLISECONDS = 70


class Row(NamedTuple):
    name: str
    dtype: str
    cost: Cost
    host_loops: int | None = None
    memory: int | None = None
    seconds: float | None = None
    limits: tuple[str, ...] = ()
    passes: bool = True

    def cells(self) -> list[str]:
        operations, waits, traffic = self.cost
        return [
            self.name,
            self.dtype,
            f"{operations:,.0f}",
            f"{waits:,.0f}",
            "" if self.host_loops is None else str(self.host_loops),
            f"{traffic / 1e9:,.1f}",
            f"{self.cost.milliseconds:,.1f}",
            "" if self.memory is None else f"{self.memory / 1e9:.2f}",
            "" if self.seconds is None else f"{self.seconds:.0f}",
            "; ".join(self.limits) + ("" if self.passes else ": **exceeded**"),
        ]


def program_row(name: str, dtype: str, gradient: bool) -> Row:
    program = PROGRAMS[name]
    label = name + ", with its gradient" * gradient
    function = program.gradient if gradient else program.function
    row, _ = _compile(label, dtype, function, program.arguments(dtype), card(80))
    return _judged(row, BUDGETS.get(label))


def job_row(name: str, dtype: str, gigabytes: int) -> Row:
    """A host function's first chunk or tile.

    Its programs run one after another, so their counts add up, and the largest needs the memory.
    """
    target = card(gigabytes)
    rows = []
    needed = []

    def on_the_card(function: Any, arguments: Any) -> Any:
        row, compiled = _compile("", dtype, function, arguments, target)
        rows.append(row)
        needed.append(needed_memory(compiled))
        return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), compiled.out_info)

    size = first_part(partial(JOBS[name], dtype=dtype), target, on_the_card)
    allowed = allowed_memory(target)
    whole = Row(
        name=f"{name}: {size:,} series at a time on {gigabytes} GB",
        dtype=dtype,
        cost=total([row.cost for row in rows]),
        host_loops=sum(row.host_loops for row in rows),
        memory=max(row.memory for row in rows),
        seconds=sum(row.seconds for row in rows),
        limits=(f"{allowed / 1e9:.1f} GB of memory",),
        passes=max(needed) <= allowed,
    )
    return _judged(whole, BUDGETS.get(name))


def _judged(row: Row, budget: Budget | None) -> Row:
    if budget is None or row.dtype != "float64":
        return row
    counts = row.cost.milliseconds, row.host_loops
    passes = all(count <= most for count, most in zip(counts, budget, strict=True))
    limit = "{:,} ms, {} loops".format(*budget)
    return row._replace(limits=(limit, *row.limits), passes=row.passes and passes)


def real_trips_row(ma: tuple[float, ...]) -> Row:
    jax.config.update("jax_enable_x64", True)
    y = mx.simulate(jax.random.key(0), LENGTH, ma=ma, shape=SERIES)
    cost = cost_with_real_trips(PROGRAMS["mle"].function, y, card(80))
    limit = f"{_REAL_TRIPS_MILLISECONDS} ms"
    passes = cost.milliseconds <= _REAL_TRIPS_MILLISECONDS
    return Row(f"mle at {ma}, with its real trips", "float64", cost, limits=(limit,), passes=passes)


def _compile(
    name: str, dtype: str, function: Any, arguments: Any, target: Target
) -> tuple[Row, Any]:
    jax.clear_caches()
    began = time.perf_counter()
    with jax.enable_x64(dtype == "float64"):
        compiled, host_loops = compile_for_a100(function, arguments, target)
    seconds = time.perf_counter() - began
    memory = compiled.memory_analysis().temp_size_in_bytes
    cost = Module(compiled.as_text()).cost()
    return Row(name, dtype, cost, host_loops, memory, seconds), compiled
