"""Filtering whole columns of values, and summing their products, for many series at once.

Every array here has a last axis of series, as `across_lanes` arranges. A CPU then works on one row
of all the columns at a time, and the size of the program does not grow with the order. XLA does not
vectorise a sum along an axis there, nor a shift that pads; it does vectorise slices.
"""

import operator
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PyTree

from .._machinery.arrays import delay, resize
from .._machinery.targets import on_cpu
from .._machinery.unrolling import scan

Columns = Float[Array, "rows columns lanes"]
Lags = dict[int, Array]  # a polynomial's coefficients after its leading 1; those left out are zero
Window = Callable[[Array, int, int], Array]
Term = Callable[[Window, Array], PyTree]
State = tuple[PyTree, PyTree]
Step = Callable[[State, PyTree], State]

# A sum adds this many terms to its totals at once, and so may read that many rows too far.
STEPS_AT_ONCE = 4
# Up to this many rows are written out one by one, since a loop would only add to the compilation.
FEW_ROWS = 3
# A sum of more terms than this would lose a float32's fourth digit, and so is `compensated`.
_MOST_PLAIN_TERMS = 4096

_store = partial(lax.dynamic_update_slice_in_dim, axis=0, allow_negative_indices=False)
_rows_from = partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)


class Span(NamedTuple):
    """The rows that a loop works through."""

    start: int
    stop: int
    needed: Array | None = None  # an earlier stop, if all later rows are padding
    in_place: bool = False  # by a CPU's fastest loops, which have no reverse mode

    @property
    def end(self) -> Array | int:
        return self.stop if self.needed is None else self.needed


def is_written_out(rows: int) -> bool:
    """A loop that stores its rows would keep a GPU's search out of a command buffer."""
    return rows <= FEW_ROWS or not on_cpu()


def add_up(terms: Iterable[Array]) -> Array:
    return reduce(operator.add, terms)


def compensated(
    loop: Callable[[Step, State], State], step: Step, start: State, terms: int
) -> PyTree:
    """The totals at the end of `loop(step, start)`, by Kahan's summation if it adds many terms.

    A state is any memory and the totals. `step(state, now)` only adds to those, which start at 0.
    """
    if terms <= _MOST_PLAIN_TERMS:
        return loop(step, start)[1]

    def carefully(state: State, now: PyTree) -> State:
        memory, (totals, lost) = state
        memory, added = step((memory, lost), now)
        sums = jax.tree.map(jnp.add, totals, added)
        lost = jax.tree.map(lambda term, new, old: term - (new - old), added, sums, totals)
        return memory, (sums, lost)

    return loop(carefully, (start[0], (start[1], start[1])))[1][0]


def long_rows(x: Columns) -> Float[Array, "rows width"]:
    return x.reshape(len(x), -1)


def side_by_side(parts: list[Float[Array, "rows _"]], lanes: int) -> Columns:
    """Joined as `long_rows`, which the loops take. XLA would not vectorise a later reshape."""
    return jnp.concatenate(parts, axis=1).reshape(len(parts[0]), -1, lanes)


def filter_columns(x: Columns, top: Lags, bottom: Lags, span: Span) -> Columns:
    """Multiply by one polynomial and divide by another, from a start of zeros.

    The result comes as many rows earlier than `x` as `top` has lags, so that it can overwrite what
    is no longer needed. A row of zeros must precede the span for each lag of `bottom`.
    """
    early = max(top, default=0)
    ahead = {early - lag: weight for lag, weight in top.items()}
    if span.in_place and bottom:
        behind = {-lag: -weight for lag, weight in bottom.items()}
        return _recurse_in_place(x, early, ahead | behind, span, reverse=False)
    later = resize(x, len(x) + early)
    terms = (weight[None, None] * later[lead:][: len(x)] for lead, weight in ahead.items())
    return _divide(add_up([later[early:], *terms]), bottom, reverse=False)


def divide_backwards(x: Columns, bottom: Lags, span: Span) -> Columns:
    """The transpose of dividing by a polynomial. Zeros must follow the span, a row for each lag."""
    if span.in_place and bottom:
        ahead = {lag: -weight for lag, weight in bottom.items()}
        return _recurse_in_place(x, 0, ahead, span, reverse=True)
    return _divide(x, bottom, reverse=True)


def _divide(x: Columns, bottom: Lags, reverse: bool) -> Columns:
    """As a linear system, whose derivatives are further passes of the same loop."""
    if not bottom:
        return x
    tail = dense(bottom, max(bottom), x[0, 0])

    def multiply(x: Columns) -> Columns:
        direction = -1 if reverse else 1
        return x + add_up(a[None, None] * delay(x, direction * lag) for lag, a in bottom.items())

    def step(pending: Array, row: Array) -> tuple[Array, Array]:
        output = row - pending[0]
        return delay(pending, -1) + tail[:, None] * output[None], output

    def recurse(backwards: bool, _: object, x: Columns) -> Columns:
        start = jnp.zeros((len(tail), *x.shape[1:]), x.dtype)
        divided: Columns = scan(step, start, x, reverse=backwards)[1]
        return divided

    solvers = partial(recurse, reverse), partial(recurse, not reverse)
    return lax.custom_linear_solve(multiply, x, *solvers)


def dense(polynomial: Lags, order: int, like: Array) -> Float[Array, "order lanes"]:
    return jnp.stack([polynomial.get(lag, jnp.zeros_like(like)) for lag in range(1, order + 1)])


def _recurse_in_place(x: Columns, own: int, others: Lags, span: Span, reverse: bool) -> Columns:
    """Replace each row by that which is `own` rows ahead, plus multiples of some `others`."""
    # LLVM vectorises the store of one long row, but it unrolls that of each column's few lanes.
    weights = jnp.tile(jnp.stack(list(others.values())), (1, x.shape[1]))
    first = min(own, *others)
    count = max(own, *others) + 1 - first

    # A trip stores the row of the trip before. Otherwise XLA would copy all the rows in each.
    def step(trip: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        row = span.end + span.start - 1 - trip if reverse else trip
        rows = _store(*carry, row + 1 if reverse else row - 1)
        window = _rows_from(rows, row + first, count)
        terms = (weights[place] * window[lead - first] for place, lead in enumerate(others))
        return rows, add_up([window[own - first], *terms])[None]

    start = long_rows(x), jnp.zeros_like(weights[:1])
    filtered: Array = lax.fori_loop(span.start, span.end + 1, step, start)[0]
    return filtered.reshape(x.shape)


def sum_over_rows(term: Term, span: Span) -> PyTree:
    """The sum of `term(window, row)`, which must be zero just after the span.

    `window(columns, ahead, count)` gives so many rows, from so many ahead of this one. All may get
    a further first axis, for the rows of the span.
    """
    if span.stop - span.start <= FEW_ROWS:

        def at_known(row: int) -> PyTree:
            return term(lambda x, ahead, count: x[row + ahead :][:count], jnp.int32(row))

        return jax.tree.map(lambda *each: add_up(each), *map(at_known, range(*span[:2])))
    if not span.in_place:

        def every(x: Array, ahead: int, count: int) -> Array:
            starts = range(span.start + ahead, span.start + ahead + count)
            return jnp.stack([x[start:][: span.stop - span.start] for start in starts], axis=1)

        rows = jnp.arange(span.start, span.stop, dtype=jnp.int32).reshape(-1, 1, 1, 1)
        return jax.tree.map(partial(jnp.sum, axis=0), term(every, rows))

    def at(row: Array) -> PyTree:
        return term(lambda x, ahead, count: _rows_from(x, row + ahead, count), row)

    def step(state: State, trip: Array) -> State:
        terms = [at(span.start + STEPS_AT_ONCE * trip + place) for place in range(STEPS_AT_ONCE)]
        return None, jax.tree.map(lambda total, *each: total + add_up(each), state[1], *terms)

    def loop(step: Step, start: State) -> State:
        trips = jnp.int32((span.end - span.start + STEPS_AT_ONCE - 1) // STEPS_AT_ONCE)
        end: State = lax.fori_loop(jnp.int32(0), trips, lambda trip, now: step(now, trip), start)
        return end

    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(at, jnp.int32(0)))
    return compensated(loop, step, (None, zeros), span.stop - span.start)


def along_diagonals(matrix: Float[Array, "size size lanes"], upwards: bool = False) -> Array:
    """Running sums down each diagonal, or up it."""
    if len(matrix) == 1:
        return matrix

    def step(sums: Array, row: Array) -> tuple[Array, Array]:
        parts = (row[:-1] + sums[1:], row[-1:]) if upwards else (row[:1], row[1:] + sums[:-1])
        return (jnp.concatenate(parts),) * 2

    start = jnp.zeros_like(matrix[0])
    return lax.scan(step, start, matrix, reverse=upwards, unroll=is_written_out(len(matrix)))[1]
