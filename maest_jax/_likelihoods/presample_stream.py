"""The two passes of `presample_passes` for the search of a small model, with no column stored.

Each presample value gets a column of its own, and the slopes come from a second pass forwards. That
costs O(m²) a step, but every value stays in a register, which up to `MOST_LAGS` is twice as fast.
Every array has a last axis of series.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from .._kernels.columns import Lags, State, Step, add_up, compensated
from .._kernels.gram_schmidt import Matrix
from .._kernels.regression import pairs
from .._machinery.arrays import delay
from .._machinery.targets import on_cpu
from .._machinery.unrolling import fold
from .presample_passes import Combinations, Slopes

MOST_LAGS = 2
MOST_COLUMNS = 3
# Two steps in a trip shift a past by renaming its values, where one would copy them. An accelerator
# launches kernels for each trip, and so takes many.
_CPU_BLOCK = 2
_ACCELERATOR_BLOCK = 20

Past = list[Array]  # the latest value first
Keep = Callable[[Array], Array]


class Stream(NamedTuple):
    ar: Lags
    ma: Lags
    columns: list[Array]  # a constant one has no axis of time
    length: Array | None

    @property
    def presample(self) -> int:
        return max([1, *self.ar, *self.ma])

    def first_products(self) -> Matrix:
        """Of the impulses and then the columns, each with each."""
        return self._products(lambda row: row, self.presample + len(self.columns))

    def products(self, combinations: Combinations) -> Matrix:
        """Of all the filtered combinations, each of which has no weight beyond its own place."""
        weights = [combinations[: place + 1, place] for place in range(len(combinations))]
        return self._products(lambda row: [_combine(own, row) for own in weights], len(weights))

    def _products(self, inputs: Callable[[list[Array]], list[Array]], count: int) -> Matrix:
        def step(state: State, row: list[Array], keep: Keep) -> State:
            residuals, pasts = zip(*map(self._filter, inputs(row), state[0]), strict=True)
            kept = list(map(keep, residuals))
            products = (kept[a] * kept[b] for a, b in pairs(count))
            return list(pasts), list(map(operator.add, state[1], products))

        start = [self._zeros(self.presample)] * count, self._zeros(len(pairs(count)))
        sums = dict(zip(pairs(count), self._totals(step, start), strict=True))
        entries = [sums[min(a, b), max(a, b)] for a, b in np.ndindex(count, count)]
        return jnp.stack(entries).reshape(count, count, -1)

    def slopes(self, impulses: Matrix, combinations: Combinations) -> Slopes:
        """First of the sum of the `impulses`' sizes, and then of each combination's."""
        q = max(self.ma, default=0)
        weights = [impulses[: place + 1, place] for place in range(self.presample)]
        weights += list(combinations.swapaxes(0, 1))
        owners = [0] * self.presample + list(range(1, 1 + combinations.shape[1]))

        def step(state: State, row: list[Array], keep: Keep) -> State:
            following = []
            totals = list(state[1])
            for owner, own, (past, divided) in zip(owners, weights, state[0], strict=True):
                residual, later = self._filter(_combine(own, row), past)
                residual = keep(residual)
                lagged = [past[lag - 1] for lag in self.ar] + [-divided[lag - 1] for lag in self.ma]
                factors = zip(totals[owner], [residual, *lagged], strict=True)
                totals[owner] = [total + residual * factor for total, factor in factors]
                following.append((later, [self._divide(residual, divided), *divided][:q]))
            return following, totals

        pasts = [(self._zeros(self.presample), self._zeros(q))] * len(owners)
        zeros = [self._zeros(1 + len(self.ar) + len(self.ma))] * (1 + owners[-1])
        totals = self._totals(step, (pasts, zeros))
        sums, *slopes = map(jnp.stack, zip(*totals, strict=True))
        of_ar = dict(zip(self.ar, slopes, strict=False))
        return Slopes(sums[1:], of_ar, dict(zip(self.ma, slopes[len(of_ar) :], strict=True)))

    def _divide(self, value: Array, past: Past) -> Array:
        return reduce(operator.sub, _terms(self.ma, past), value)

    def _filter(self, value: Array, past: Past) -> tuple[Array, Past]:
        """The next value of φx, and the past of x = v / θ that follows."""
        x = self._divide(value, past)
        return add_up([x, *_terms(self.ar, past)]), [x, *past[:-1]]

    def _totals(self, step: Callable[[State, list[Array], Keep], State], start: State) -> PyTree:
        """What `step(state, row, keep)` adds up over time. `keep` zeroes what is padding."""
        width = max(len(column) for column in self.columns if column.ndim > 1)
        block = _CPU_BLOCK if on_cpu() else _ACCELERATOR_BLOCK
        first = self.presample + -(self.presample + width) % block
        end = None if self.length is None else first + self.length
        (zero,) = self._zeros(1)

        def advance(state: State, timed: tuple[Array, dict[int, Array]]) -> State:
            time, now = timed
            impulses = [jnp.where(time == first - 1 - k, 1, zero) for k in range(self.presample)]
            columns = [
                now[place] if place in now else jnp.where(time >= first, column, 0)
                for place, column in enumerate(self.columns)
            ]

            def keep(values: Array) -> Array:
                return values if end is None else jnp.where(time < end, values, 0)

            return step(state, impulses + columns, keep)

        changing = {
            place: delay(column, first, first + width)
            for place, column in enumerate(self.columns)
            if column.ndim > 1
        }

        def loop(step: Step, start: State) -> State:
            last: State = fold(
                lambda time, state, now: step(state, (time, now)), start, changing, end, block
            )
            return last

        return compensated(loop, advance, start, width)

    def _zeros(self, count: int) -> list[Array]:
        return [jnp.zeros(self.columns[0].shape[-1], self.columns[0].dtype)] * count


def _terms(polynomial: Lags, past: Past) -> list[Array]:
    return [weight * past[lag - 1] for lag, weight in polynomial.items()]


def _combine(weights: Array, row: list[Array]) -> Array:
    return add_up(map(operator.mul, weights, row))
