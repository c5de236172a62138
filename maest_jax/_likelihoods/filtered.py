"""The likelihood as a product of one-step predictions: by the stationary filter, or Kalman's."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from .._kernels.filters import Columns
from .._kernels.regression import Regression, pairs, regress, symmetric
from .._machinery.derivatives import with_derivative_of
from .._machinery.loops import across_lanes
from .._machinery.pool import lane_count
from .._machinery.shapes import Count, Scalar
from .._machinery.unrolling import fold
from .._process.model import Model
from .._process.prediction import choose_filter, mean_regressor
from .interface import Likelihood, Rounding, Sample, pytree, rounding_by_autocovariances, static

# Up to this many columns (the series, the mean and the regressors), each gets code of its own.
FEW_COLUMNS = 6


class Whitened(NamedTuple):
    products: Float[Array, "columns columns"]  # of the standardised prediction errors
    log_determinant: Scalar
    n_obs: Scalar


@pytree
class Filtered(Likelihood):
    """Takes any model and any series. Only one with gaps comes undifferenced."""

    observed: Bool[Array, " time"] | None
    length: Count | None
    forward_only: bool = static(default=False)

    @classmethod
    def of(cls, model: Model, sample: Sample, constant: Scalar | None = None) -> Self:
        return cls(
            model, sample.values, sample.regressors, constant, sample.observed, sample.length
        )

    def ones(self) -> Array:
        return mean_regressor(self.values, self.model.differencing)

    def least_squares(self, tails: Float[Array, " size"]) -> Regression:
        return regress(*self.whiten(*self.model.expand(tails), self.columns))

    def for_any_roots(self, tails: Float[Array, " size"]) -> tuple[Regression, Rounding]:
        return self.least_squares(tails), rounding_by_autocovariances(self.model, tails)

    def lanes(self) -> int:
        width = self.values.shape[-1]
        if self.observed is not None:
            return lane_count(width, self.model.filter_size(gaps=True))
        return lane_count(width, (1 + self.model.size) * self.model.filter_size(gaps=False))

    def for_search(self) -> Self:
        return replace(self, forward_only=True)

    def loglik(self, tails: Float[Array, " size"]) -> Scalar:
        model = self.model
        if not self.forward_only or not model.regressors or model.integrated_effects:
            return self.regression(tails).loglik
        # At their best the coefficients add nothing to the slope, so only the errors need tangents.
        best = self.regression(lax.stop_gradient(tails))
        errors = self.values - sum(map(jnp.multiply, best.coefficients, self.columns[1:]))
        of_errors = regress(*self.whiten(*model.expand(tails), (errors,))).loglik
        loglik: Array = with_derivative_of(of_errors, best.loglik)
        return loglik

    def whiten(self, ar: Float[Array, " p"], ma: Float[Array, " q"], columns: Columns) -> Whitened:
        """Filter these columns, at the times that the series was observed.

        A column is a vector in time, or a scalar if it is constant. Many go through as one array,
        since the code for separate ones grows with their square.
        """
        count = len(columns)
        is_stacked = count > FEW_COLUMNS
        observed = self.observed
        apart = 1 if is_stacked else count
        filter_ = choose_filter(ar, ma, apart, observed is not None, self.model.differencing)
        model = filter_.model
        *shared, states = filter_.start
        if is_stacked:
            add_axis = partial(jax.tree.map, lambda leaf: leaf[..., None])
            model, shared, observed = add_axis((model, shared, observed))
            states = (jnp.tile(states[0][:, None], (1, count)),)
            columns = (jnp.stack(jnp.broadcast_arrays(*columns), axis=1),)
        arguments = model, (*shared, states), columns, observed, self.length
        products, log_determinant, n_obs = across_lanes(
            partial(_whiten_lanes, filter_.step),
            *arguments,
            forward_only=self.forward_only or self.length is not None,
        )
        if is_stacked:
            return Whitened(products[0], log_determinant[0], n_obs[0])
        return Whitened(symmetric(products, count, n_obs), log_determinant, n_obs)


def _whiten_lanes(
    advance: Callable[..., PyTree],
    model: PyTree,
    start: PyTree,
    columns: Columns,
    observed: Array | None,
    length: Array | None,
) -> tuple[Columns, Array, Array]:
    is_stacked = columns[0].ndim == 3
    lanes = columns[0].shape[-1]
    dtype = columns[0].dtype
    zero = jnp.zeros((1, lanes) if is_stacked else lanes, dtype)
    length = length if length is None else length.reshape(zero.shape)
    # One logarithm at the end is far cheaper than one a step, but the product needs rescaling.
    rescale = 2.0 ** (jnp.finfo(zero.dtype).maxexp // 2 - 1)

    def step(time: Array, carry: PyTree, now: PyTree) -> PyTree:
        state, products, product, rescales, count = carry
        changing, seen = now
        values = tuple(changing.get(place, column) for place, column in enumerate(columns))
        state, (means, precision, proper) = advance(model, state, values, seen)
        weight = precision
        if seen is not None or length is not None:
            counted = seen & proper if seen is not None else time < jnp.asarray(length)
            weight = jnp.where(counted, weight, 0)
            precision = jnp.where(counted, precision, 1)
            count = jnp.where(counted, count + 1, count)
        errors = [value - mean for value, mean in zip(values, means, strict=True)]
        if is_stacked:
            products = (products[0] + (weight * errors[0])[:, None] * errors[0][None],)
        else:
            terms = (weight * errors[a] * errors[b] for a, b in pairs(len(columns)))
            products = tuple(map(jnp.add, products, terms))
        small = product < 1 / rescale
        product = product * precision * jnp.where(small, zero + rescale, 1)
        return state, products, product, jnp.where(small, rescales + 1, rescales), count

    changing = {place: column for place, column in enumerate(columns) if column.ndim > 1}
    count = zero + len(columns[0]) if observed is None and length is None else zero
    nothing = jnp.zeros((*columns[0].shape[1:-1] * 2, lanes), dtype)
    carry = start, (nothing,) * len(pairs(len(columns))), zero + 1, zero, count
    _, products, product, rescales, count = fold(step, carry, (changing, observed), length)
    return products, rescales * math.log(rescale) - jnp.log(product), count
