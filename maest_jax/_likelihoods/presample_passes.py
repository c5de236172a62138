"""The passes over time of the likelihood in `presample`, which explains them.

Every array has a last axis of series. The rows are times: the m presample values, of which the last
is the impulse; the series; and then room to read ahead. A *combination* has a weight for the
impulse at each of those m times, the latest first, and then for each of the other columns.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, PyTree

from .._kernels.columns import (
    STEPS_AT_ONCE,
    Columns,
    Lags,
    Span,
    Window,
    add_up,
    along_diagonals,
    divide_backwards,
    filter_columns,
    long_rows,
    side_by_side,
    sum_over_rows,
)
from .._kernels.gram_schmidt import Matrix, places
from .._machinery.arrays import delay

Combinations = Float[Array, "weights combinations lanes"]
Pairing = Callable[[Array, Array], Array]  # of two sets of columns, which are the last axis but one


class Slopes(NamedTuple):
    """Some paired combinations' sums of products, with half the gradients of those and one more."""

    sums: Float[Array, "pairs lanes"]
    of_ar: dict[int, Float[Array, "1+pairs lanes"]]  # by lag
    of_ma: dict[int, Float[Array, "1+pairs lanes"]]


class Passes(NamedTuple):
    """The impulse and some columns, filtered by φ / θ from a start of zeros."""

    ar: Lags
    ma: Lags
    columns: list[Array]  # a constant one has no axis of time
    length: Array | None
    in_place: bool
    filtered: Columns  # with m more rows at each end, so that a shift is a slice

    @classmethod
    def of(
        cls, ar: Lags, ma: Lags, columns: list[Array], length: Array | None, in_place: bool
    ) -> "Passes":
        begun = cls(ar, ma, columns, length, in_place, columns[0])
        dtype = columns[0].dtype
        m = begun.presample
        rows = np.arange(begun._height + 2 * m)[:, None] - (begun._first_input - 1)
        impulse = jnp.broadcast_to(jnp.asarray(rows == 0, dtype), (len(rows), begun._lanes))
        ones = jnp.asarray(rows > 0, dtype)
        placed = (x if x.ndim > 1 else ones * x[None] for x in begun._placed())
        inputs = side_by_side([impulse, *placed], begun._lanes)
        span = begun._span(2 * m - 1, 3 * m - 1)
        return begun._replace(filtered=filter_columns(inputs, ar, ma, span))

    @property
    def presample(self) -> int:
        return max([1, *self.ar, *self.ma])

    def first_products(self) -> Matrix:
        """Of the impulse's leads and then the columns, each with each."""
        m = self.presample

        def term(window: Window, row: Array) -> tuple[Array, Array]:
            now = jnp.where(self._beyond(row) <= 0, window(self.filtered, m, 1), 0)
            others = now[..., 1:, :]
            return window(self.filtered, m, m)[..., :1, :] * now, others * others.swapaxes(-2, -3)

        leads, others = sum_over_rows(term, self._span(m - 1, m))
        # A step down a diagonal leads both responses by one, and so adds a product of their ends.
        ends = self.ends()
        rows, columns = places(m)
        steps = jnp.where(columns == 0, leads[:, :1], ends[None] * ends[:, None])
        steps = jnp.where(rows == 0, leads[None, :, 0], steps)
        top = jnp.concatenate([along_diagonals(steps), leads[:, 1:]], axis=1)
        bottom = jnp.concatenate([leads[:, 1:].swapaxes(0, 1), others], axis=1)
        return jnp.concatenate([top, bottom])

    def ends(self) -> Float[Array, "m lanes"]:
        """The impulse response from the series' last row on."""
        m = self.presample
        if self.length is None:
            return self.filtered[2 * m - 1 + self._width :][:m, 0]
        rows = self.length[None] + np.arange(2 * m - 1, 3 * m - 1, dtype=np.int32)[:, None]
        return jnp.take_along_axis(self.filtered[:, 0], rows, axis=0, mode="promise_in_bounds")

    def products(self, combinations: Combinations) -> Float[Array, "count count lanes"]:
        """Of the filtered combinations with each other."""
        residuals = self._residuals(combinations)

        def term(window: Window, _: Array) -> Array:
            now = window(residuals, 0, 1)
            return now * now.swapaxes(-2, -3)

        products: Array = sum_over_rows(term, self._span(0, self.presample))
        return products

    def backwards(
        self, weights: Float[Array, "m m lanes"], combinations: Combinations, pair: Pairing
    ) -> tuple[Slopes, Columns]:
        """The slopes in the coefficients, and half that of each combination's sum in its values.

        The first slope is of the products of the impulse's leads. Their first row and the products
        of the `ends` have these `weights`.
        """
        m = self.presample
        residuals = long_rows(self._residuals(combinations))
        sources = side_by_side(
            [long_rows(self._weighted_response(weights)), residuals], self._lanes
        )
        span = self._span(0, 2 * m - 1)
        adjoints = divide_backwards(sources, self.ma, span)
        placed = self._placed()

        def term(window: Window, row: Array) -> PyTree:
            now = window(residuals, 0, 1)
            now = now.reshape(*now.shape[:-1], -1, self._lanes)
            spread = partial(lax.broadcast_to_rank, rank=now.ndim)
            response = window(self.filtered, m, 1)[..., :1, :]
            values = (
                window(x, self._first_input - m, 1)[..., None, :]
                if x.ndim > 1
                else jnp.where(row >= m, spread(x), 0)
                for x in placed
            )
            inputs = add_up(spread(a) * x for a, x in zip(combinations[m:], values, strict=True))

            def of_ar(lags: range) -> Array:
                return pair(window(adjoints, lags.start, len(lags))[..., 1:, :], inputs)

            def of_ma(lags: range) -> Array:
                later = window(adjoints, lags.start, len(lags))
                terms = later[..., :1, :] * response, pair(later[..., 1:, :], now)
                return jnp.concatenate(terms, axis=-2)

            return pair(now, now), [*map(of_ar, _runs(self.ar))], [*map(of_ma, _runs(self.ma))]

        def with_the_presample(lags: range, of_series: Array) -> Array:
            later = [adjoints[m - 1 - lead + lags.start :][: len(lags)] for lead in range(m)]
            terms = (pair(x[:, 1:], a[None]) for x, a in zip(later, combinations, strict=False))
            return jnp.concatenate([later[0][:, :1], add_up([of_series, *terms])], axis=1)

        sums, of_ar, of_ma = sum_over_rows(term, span)
        of_ar = map(with_the_presample, _runs(self.ar), of_ar)
        slopes = Slopes(sums[0], _by_lag(self.ar, of_ar), _by_lag(self.ma, (-x for x in of_ma)))
        later = adjoints[m:, 1:]
        terms = (a[None, None] * later[lag:][: self._width] for lag, a in self.ar.items())
        return slopes, add_up([later[: self._width], *terms])

    def _residuals(self, combinations: Combinations) -> Columns:
        """The filtered combinations, with zeros after the series."""
        leads = [self._shifted(lead, 0) for lead in range(self.presample)]
        others = [self._shifted(0, 1 + place) for place in range(len(self.columns))]
        terms = (a[None] * b for a, b in zip(combinations, leads + others, strict=True))
        return jnp.where(self._beyond(self._rows) <= 0, add_up(terms), 0)

    def _weighted_response(self, weights: Float[Array, "m m lanes"]) -> Columns:
        """Half the slope of the weighted products in each value of the impulse response."""
        m = self.presample
        first_row = weights[0][:, None, None]
        beyond = self._beyond(self._rows)
        ahead = add_up(first_row[lead] * self._shifted(lead, 0) for lead in range(m))
        terms = [jnp.where(beyond <= 0, ahead, 0)]
        if m > 1:
            ends = self.ends()
            of_ends = add_up(weights[:, lead] * ends[lead][None] for lead in range(1, m))
        for lag in range(1, m):
            terms.append(jnp.where(beyond <= lag, first_row[lag] * self._shifted(-lag, 0), 0))
            terms.append(jnp.where(beyond == lag, of_ends[lag][None, None], 0))
        return add_up(terms)

    def _placed(self) -> list[Array]:
        """The columns that change, in the rows that `filter_columns` takes them in."""
        height = self._height + 2 * self.presample
        return [delay(x, self._first_input, height) if x.ndim > 1 else x for x in self.columns]

    def _shifted(self, lead: int, column: int) -> Columns:
        return self.filtered[self.presample + lead :][: self._height, column : column + 1]

    @property
    def _first_input(self) -> int:
        return 2 * self.presample + max(self.ar, default=0)

    @property
    def _lanes(self) -> int:
        return self.columns[0].shape[-1]

    @property
    def _width(self) -> int:
        return max(len(column) for column in self.columns if column.ndim > 1)

    @property
    def _height(self) -> int:
        return self._width + 3 * self.presample + STEPS_AT_ONCE - 2

    @property
    def _rows(self) -> np.ndarray:
        return np.arange(self._height, dtype=np.int32)[:, None, None]

    def _beyond(self, rows: Array | np.ndarray) -> Array | np.ndarray:
        """How far these rows are after the series' last."""
        if self.length is None:
            return rows - (self.presample - 1 + self._width)
        return rows - lax.broadcast_to_rank(self.presample - 1 + self.length, max(rows.ndim, 3))

    def _span(self, start: int, extra: int) -> Span:
        """From this row, to so many more than the series' length."""
        needed = None if self.length is None else self.length.max(initial=0) + extra
        return Span(start, self._width + extra, needed, self.in_place)


def _runs(polynomial: Lags) -> list[range]:
    """Its lags, as stretches of consecutive ones."""
    starts = [lag for lag in sorted(polynomial) if lag - 1 not in polynomial]
    stops = [lag + 1 for lag in sorted(polynomial) if lag + 1 not in polynomial]
    return list(map(range, starts, stops))


def _by_lag(polynomial: Lags, runs: Iterable[Array]) -> dict[int, Array]:
    return dict(zip(sorted(polynomial), (row for run in runs for row in run), strict=True))
