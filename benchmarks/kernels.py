"""The kernels of `mle`'s program by stage, and what they cost to compile under a user's `jit`."""

import re
from collections import Counter
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

import maest_jax as mx

from .measure import once, series
from .page import Row, table_for_this_jax

# The source's `named_scope`s. A kernel belongs to the last that its own name or its loop's holds.
STAGES = "prepare", "rounds", "screen", "polish", "report"

_HEADER = re.compile(r"^(?:ENTRY )?%(\S+) \(.*\{$")
_STAGE = re.compile(rf"\b({'|'.join(STAGES)})\b(?=[^\"]*\")")


def kernels_by_stage(text: str) -> Counter[str]:
    lines: dict[str, list[str]] = {}
    for line in text.splitlines():
        if header := _HEADER.match(line):
            current = lines[header[1]] = []
        elif lines:
            current.append(line)

    def count(name: str, around: str) -> Counter[str]:
        counts: Counter[str] = Counter()
        for line in lines[name]:
            stage = [around, *_STAGE.findall(line.partition("op_name=")[2])][-1]
            counts[stage] += " fusion(" in line
            for inner in re.findall(r"(?:body|condition|to_apply)=%([\w.-]+)", line):
                counts += count(inner, stage)
        return counts

    entry = re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)
    return count(entry[1], "other")


def row(name: str, function: Callable[..., object], argument: object) -> Row:
    jax.clear_caches()
    lowered, tracing = once(lambda: jax.jit(function).lower(argument))
    executable, compiling = once(lowered.compile)
    counts = kernels_by_stage(executable.as_text())
    stages = {stage: counts[stage] for stage in (*STAGES, "other")}
    times = {"tracing, s": tracing, "compiling, s": compiling}
    return {"": name, "kernels": counts.total(), **stages, **times}


def forecast_error(exog: jax.Array, y: jax.Array) -> jax.Array:
    """The pipeline of `first_use`."""
    fit = mx.mle(y[:, :120], p=1, q=1, exog=exog[:120], effort=0)
    return ((mx.forecast(y[:, :120], fit, steps=12, exog=exog).mean - y[:, 120:]) ** 2).mean()


if __name__ == "__main__":
    y = jnp.asarray(series(256, 200))
    seasonal = {"d": 1, "seasonal_order": (1, 1, 1, 12)}
    rows = [
        row("MA(2)", partial(mx.mle, q=2), y),
        row("ARMA(1,1)", partial(mx.mle, p=1, q=1), y),
        row("the same with `effort=0`", partial(mx.mle, p=1, q=1, effort=0), y),
        row("`gradient(exog)`", jax.grad(partial(forecast_error, y=y[:64, :132])), y[-2:, :132].T),
        row("ARMA(3,3)", partial(mx.mle, p=3, q=3), y),
        row("(1,1,1)(1,1,1) of period 12", partial(mx.mle, p=1, q=1, **seasonal), y),
    ]
    table_for_this_jax("kernels", rows)
