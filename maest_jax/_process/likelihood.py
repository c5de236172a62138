"""The exact Gaussian likelihood."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, PyTree

from .._kernels.filters import Filter, kalman_filter, stationary_filter
from .._kernels.polynomials import monic
from .._kernels.recursion import divide
from .._kernels.regression import Regression, regress
from .._kernels.sine_likelihood import Column, regress_in_sines
from .._kernels.sine_transform import Basis, make_basis, transform
from .._kernels.whitening import Whitened, whiten
from .._machinery.arrays import delay, toeplitz
from .._machinery.arrays import small_matmul as dot
from .._machinery.shapes import Count, Flag
from .moments import unit_autocovariances

# The sine basis solves systems of about these sizes, which a filter does not: beyond them it loses.
_MOST_SINE_MA_LAGS = 8
_MOST_SINE_ARMA_LAGS = 3
_MOST_SINE_AR_LAGS = 1  # with two roots next to the circle it keeps fewer digits than the filter
FEW_COLUMNS = 6  # the series, the mean and the regressors, each with code of its own
_NO_DIFFERENCING = np.zeros(0)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """One series, with zeros where nothing was observed."""

    values: Float[Array, " time"]
    observed: Bool[Array, " time"] | None = None  # given if there may be gaps
    length: Count | None = None  # given if padding follows the series; rules out reverse mode
    # Asks for the filter, which stops where the padding begins and takes any length.
    by_filter: bool = dataclasses.field(default=False, metadata={"static": True})
    has_mean: Flag | None = None  # given if it may lack the mean that its model has
    regressors: Float[Array, "regressors time"] | None = None

    @property
    def valid(self) -> Array:
        if self.observed is not None:
            return self.observed
        times = jnp.arange(len(self.values), dtype=jnp.int32)
        return times < (len(times) if self.length is None else self.length)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Transformed:
    """A complete series in the sine basis."""

    values: Column
    basis: Basis
    regressors: tuple[Column, ...] = ()


Data = Sample | Transformed


def least_sine_length(p: int, q: int) -> float:
    """The shortest series for which a model with these longest lags uses the sine basis."""
    if p:
        suits = p <= _MOST_SINE_AR_LAGS and q <= _MOST_SINE_ARMA_LAGS
        return max(p, q) if suits else math.inf
    return q - 2 if q <= _MOST_SINE_MA_LAGS else math.inf


def arrange(sample: Sample, p: int, q: int) -> Data:
    """The form in which a model with these longest lags is evaluated fastest."""
    values = sample.values
    regressors: Any = () if sample.regressors is None else sample.regressors
    unsuited = sample.observed is not None or sample.has_mean is not None
    unsuited |= 2 + len(regressors) > FEW_COLUMNS or len(values) < least_sine_length(p, q)
    if sample.by_filter or unsuited:
        return sample
    basis = make_basis(values, sample.length)

    def in_sines(x: Array) -> Column:
        return tuple(transform(delay(x, lag), basis) for lag in range(p + 1))

    # One by one: XLA's GPU compiler fails on the product of them all, which it would transpose.
    return Transformed(in_sines(values), basis, tuple(map(in_sines, regressors)))


def choose_filter(
    ar: Float[Array, " p"],
    ma: Float[Array, " q"],
    columns: int,
    gaps: bool,
    differencing: np.ndarray,
) -> Filter:
    gamma = unit_autocovariances(ar, ma, max(len(ar), len(ma), 1))
    if gaps:
        return kalman_filter(ar, ma, gamma, columns, differencing)
    return stationary_filter(ar, gamma, columns)


def mean_regressor(values: Array, differencing: np.ndarray) -> Array:
    """The series that differencing turns into ones."""
    if len(differencing) == 0:
        return jnp.ones((), values.dtype)
    return divide(jnp.ones_like(values), jnp.asarray(differencing, values.dtype))


def constant(data: Data, differencing: np.ndarray = _NO_DIFFERENCING) -> PyTree:
    """The mean's regressor, in the form of the data."""
    if isinstance(data, Transformed):
        return data.basis.ones(data.values[0].dtype, len(data.values) - 1)
    regressor = mean_regressor(data.values, differencing)
    return regressor if data.has_mean is None else jnp.where(data.has_mean, regressor, 0)


def profile(
    ar: Float[Array, " p"],
    ma: Float[Array, " q"],
    data: Data,
    include_mean: bool,
    differencing: np.ndarray = _NO_DIFFERENCING,
    forward_only: bool = False,
) -> Regression:
    """The likelihood with the mean, any regressors' coefficients and the variance at their best.

    Only a sample with gaps comes undifferenced.
    """
    columns: Any = data.values, *regressors_of(data, include_mean, differencing)
    if isinstance(data, Transformed):
        return regress_in_sines(ar, ma, _excess(ar, ma) if len(ar) else None, columns, data.basis)
    return regress(*filtered_products(ar, ma, columns, data, differencing, forward_only))


def regressors_of(data: Data, include_mean: bool, differencing: np.ndarray) -> list[PyTree]:
    """With the mean's first."""
    own = [] if data.regressors is None else list(data.regressors)
    return [constant(data, differencing), *own] if include_mean else own


def filtered_products(
    ar: Float[Array, " p"],
    ma: Float[Array, " q"],
    columns: tuple[Array, ...],
    sample: Sample,
    differencing: np.ndarray,
    forward_only: bool = False,
) -> Whitened:
    """Of these columns, at the times that the sample was observed."""
    apart = len(columns) if len(columns) <= FEW_COLUMNS else 1
    filter_ = choose_filter(ar, ma, apart, sample.observed is not None, differencing)
    return whiten(filter_, columns, sample.observed, sample.length, forward_only)


def _excess(ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Float[Array, "first first"]:
    """What starting the AR filter from zeros adds to the MA covariance of the first values."""
    size = max(len(ar), len(ma))
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    filter_ = toeplitz(monic(-ar), size, size)
    process = unit_autocovariances(ar, ma, size - 1)[lags]
    return dot(dot(filter_, process), filter_.T) - unit_autocovariances(ar[:0], ma, size)[lags]
