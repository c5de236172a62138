"""The p squares that the quadratic form in `presample` subtracts, as Gohberg and Semencul did.

They depend on the earliest p presample values alone. Every array has a last axis of series.
"""

import operator
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from .._kernels.columns import (
    STEPS_AT_ONCE,
    Columns,
    Lags,
    Span,
    Window,
    add_up,
    along_diagonals,
    dense,
    is_written_out,
    sum_over_rows,
)
from .._kernels.gram_schmidt import Matrix
from .._machinery.arrays import resize
from .presample_passes import Combinations, Pairing, Slopes


class Correction(NamedTuple):
    ar: Lags
    ma: Lags
    in_place: bool
    reciprocal: Float[Array, "p 1 lanes"]  # the first coefficients of 1 / θ
    response: Float[Array, "p 1 lanes"]  # and those of the mirrored φ over θ

    @classmethod
    def of(cls, ar: Lags, ma: Lags, in_place: bool) -> "Correction":
        p = max(ar)
        tail = dense(ma, p, ar[p])

        def step(pending: Array, _: None) -> tuple[Array, Array]:
            changes = -tail * pending[:1]
            return jnp.concatenate([changes[:-1] + pending[1:], changes[-1:]]), pending[:1]

        impulse = resize(jnp.ones_like(tail[:1]), p)
        reciprocal = lax.scan(step, impulse, length=p, unroll=is_written_out(p))[1]
        response = _correlate(dense(ar, p, ar[p])[:, None], reciprocal, in_place)[::-1]
        return cls(ar, ma, in_place, reciprocal, response)

    def first_products(self, size: int) -> Matrix:
        """Of the impulses, among so many columns."""
        products = along_diagonals(self.response * self.response.swapaxes(0, 1))
        return jnp.pad(
            products, [(self._earliest.start, size - self._earliest.stop)] * 2 + [(0, 0)]
        )

    def products(self, combinations: Combinations) -> Matrix:
        terms = _correlate(combinations[self._earliest], self.response, self.in_place)
        return add_up(terms[:, None] * terms[:, :, None])

    def slopes(self, weights: Matrix, combinations: Combinations, pair: Pairing) -> Slopes:
        """As `Passes.backwards` gives them."""
        p = len(self.response)
        values = combinations[self._earliest]
        terms = _correlate(values, self.response, self.in_place)
        of_impulses = add_up(weights[self._earliest, self._earliest] * self.response)[:, None]
        of_pairs = _correlate(values, terms, self.in_place, pair)
        of_response = jnp.concatenate([of_impulses, of_pairs], axis=1)
        adjoints = _correlate(of_response, self.reciprocal, self.in_place)
        of_ma = -_correlate(adjoints, self.response, self.in_place)
        return Slopes(
            add_up(pair(terms, terms)),
            {lag: adjoints[p - lag] for lag in self.ar},
            {lag: of_ma[lag] if lag < p else jnp.zeros_like(of_ma[0]) for lag in self.ma},
        )

    @property
    def _earliest(self) -> slice:
        presample = max([*self.ar, *self.ma])
        return slice(presample - len(self.response), presample)


def _correlate(x: Columns, y: Columns, in_place: bool, pair: Pairing = operator.mul) -> Columns:
    """Σ_k x[t + k] y[k], for each t."""
    count = len(x)
    later = resize(x, 2 * count + STEPS_AT_ONCE)
    weights = resize(y, count + STEPS_AT_ONCE)

    def term(window: Window, _: Array) -> Array:
        return pair(window(later, 0, count), window(weights, 0, 1))

    sums: Columns = sum_over_rows(term, Span(0, count, in_place=in_place))
    return sums
