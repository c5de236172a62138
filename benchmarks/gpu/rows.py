"""The rows of the table, each compiled in a process of the pool."""

import time
from functools import partial
from typing import Any, NamedTuple

import jax

import maest_jax as mx
from maest_jax._machinery.targets import Target, tracing_for
from maest_jax._running.executables import allowed_memory, needed_memory
from maest_jax._study import design, measures, tiles

from .compiler import card, compile_for_a100
from .counting import Cost, Module
from .programs import BUDGETS, LENGTH, PROGRAMS, SERIES
from .trips import cost_with_real_trips

HEADER = ["Call", "Precision", "Operations", "Host waits", "Traffic, GB", "Work memory, GB"]
HEADER += ["Compiling, s", "Limit"]
_REAL_TRIPS_GIGABYTES = 330


class Row(NamedTuple):
    name: str
    dtype: str
    cost: Cost
    memory: int | None = None
    seconds: float | None = None
    limit: str = ""
    passes: bool = True

    def cells(self) -> list[str]:
        operations, waits, traffic = self.cost
        return [
            self.name,
            self.dtype,
            f"{operations:,.0f}",
            f"{waits:,.0f}",
            f"{traffic / 1e9:,.1f}",
            "" if self.memory is None else f"{self.memory / 1e9:.2f}",
            "" if self.seconds is None else f"{self.seconds:.0f}",
            self.limit + ("" if self.passes else ": **exceeded**"),
        ]


def program_row(name: str, dtype: str, gradient: bool) -> Row:
    program, label = PROGRAMS[name], name + ", with its gradient" * gradient
    function = program.gradient if gradient else program.function
    row, _ = _compile(label, dtype, function, program.arguments(dtype), card(80))
    if label not in BUDGETS or dtype != "float64":
        return row
    operations, gigabytes = BUDGETS[name]
    passes = row.cost.operations <= operations and row.cost.traffic <= 1e9 * gigabytes
    return row._replace(limit=f"{operations:,} operations, {gigabytes} GB", passes=passes)


def tile_row(gigabytes: int, dtype: str) -> Row:
    """The first tile of a study of three estimators that is larger than any card."""
    target, ma = card(gigabytes), mx.grid([-0.5, 0, 0.5], [-0.3, 0.3])
    laws, processes = design.make_laws("normal"), design.make_processes((), ma, 1.0, 0.0)
    study = design.make_design(processes, LENGTH, laws, 10_000_000, 0, dtype)
    with tracing_for(target):
        shapes = tiles.tile_shapes(study, None)
    (height, reps), tile = shapes[0], next(tiles.tiles(study, shapes))
    estimators = {name: partial(getattr(mx, name), q=2) for name in ("durbin", "restricted", "mle")}
    program = measures.Program(None, True, estimators, {}, mx.normal, LENGTH, reps, 1.96, False)
    arguments = tiles.make_task(study, program, tile, height).arguments
    name = f"a study's tile of {tile.size:,} series, for {gigabytes} GB"
    row, compiled = _compile(name, dtype, program, arguments, target)
    allowed = allowed_memory(target)
    return row._replace(limit=f"{allowed / 1e9:.1f} GB", passes=needed_memory(compiled) <= allowed)


def real_trips_row(ma: tuple[float, ...]) -> Row:
    jax.config.update("jax_enable_x64", True)
    y = mx.simulate(jax.random.key(0), LENGTH, ma=ma, shape=SERIES)
    cost = cost_with_real_trips(PROGRAMS["mle"].function, y, card(80))
    limit, passes = f"{_REAL_TRIPS_GIGABYTES} GB", cost.traffic <= 1e9 * _REAL_TRIPS_GIGABYTES
    return Row(f"mle at {ma}, with its real trips", "float64", cost, limit=limit, passes=passes)


def _compile(
    name: str, dtype: str, function: Any, arguments: Any, target: Target
) -> tuple[Row, Any]:
    jax.config.update("jax_enable_x64", dtype == "float64")
    jax.clear_caches()
    began = time.perf_counter()
    compiled = compile_for_a100(function, arguments, target)
    seconds, memory = time.perf_counter() - began, compiled.memory_analysis().temp_size_in_bytes
    return Row(name, dtype, Module(compiled.as_text()).cost(), memory, seconds), compiled
