"""The likelihood of a complete series in the sine basis, for accelerators; see `sine_sums`."""

from typing import Self

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from .._kernels.polynomials import monic
from .._kernels.regression import Regression
from .._machinery.arrays import delay, toeplitz
from .._machinery.arrays import small_matmul as dot
from .._machinery.pool import lane_count
from .._machinery.shapes import Scalar
from .._process.model import Model
from .._process.moments import unit_autocovariances
from .interface import Likelihood, Rounding, Sample, pytree, rounding_by_autocovariances
from .sine_sums import Column, regress_in_sines
from .sine_transform import Basis, make_basis, transform


@pytree
class InSines(Likelihood):
    """Each column is transformed once for each AR lag, and once as it is."""

    basis: Basis

    @classmethod
    def of(cls, model: Model, sample: Sample, constant: Scalar | None = None) -> Self:
        basis = make_basis(sample.values, sample.length)

        def in_sines(x: Array) -> Column:
            return tuple(transform(delay(x, lag), basis) for lag in range(model.lags[0] + 1))

        # One by one: XLA's GPU compiler fails on the product of them all, which it would transpose.
        regressors = None if sample.regressors is None else tuple(map(in_sines, sample.regressors))
        return cls(model, in_sines(sample.values), regressors, constant, basis)

    def ones(self) -> Column:
        return self.basis.ones(self.values[0].dtype, len(self.values) - 1)

    def least_squares(self, tails: Float[Array, " size"]) -> Regression:
        ar, ma = self.model.expand(tails)
        excess = _excess(ar, ma) if len(ar) else None
        return regress_in_sines(ar, ma, excess, self.columns, self.basis)

    def for_any_roots(self, tails: Float[Array, " size"]) -> tuple[Regression, Rounding]:
        return self.least_squares(tails), rounding_by_autocovariances(self.model, tails)

    def lanes(self) -> int:
        return lane_count(sum(leaf[0].size for leaf in jax.tree.leaves(self.values)))

    @property
    def width(self) -> int:
        return self.basis.width


def _excess(ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Float[Array, "first first"]:
    """What starting the AR filter from zeros adds to the MA covariance of the first values."""
    size = max(len(ar), len(ma))
    lags = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    filter_ = toeplitz(monic(-ar), size, size)
    process = unit_autocovariances(ar, ma, size - 1)[lags]
    return dot(dot(filter_, process), filter_.T) - unit_autocovariances(ar[:0], ma, size)[lags]
