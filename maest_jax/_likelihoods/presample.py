"""The likelihood of a complete series by its presample values, at O(T(p + q)) with its score.

Write φ and θ for the AR and MA polynomials, and put m = max(p, q) unknown values u before the
series y. Then x = (u, y) / θ, started from zeros, is a stretch of the AR process φx = ε, and the
map from (u, y) to x has determinant 1. The quadratic form of x, by Gohberg and Semencul, is

    F = Σ_t (φx)_t² - Σ_(i<m) (φ_m x_i + φ_(m-1) x_(i-1) + ... + φ_(m-i) x_0)²,

with φx started from zeros too. The second sum is the first for the mirrored polynomial, and stops
before the series begins. Integrating u out leaves the likelihood of y. So u enters exactly as the
coefficients of m impulse regressors would, and every filter has constant coefficients. Taking the
presample values as regressors is the idea of Newbold (1974) and of Ljung and Box (1979).

The filtered impulses are all shifts of one response π. So a pass forwards filters one impulse and
the columns, and sums m products of each with π. The impulses' matrix G follows from its first row,
since each step down a diagonal only adds a product of π's last values. Gram-Schmidt then gives
orthogonal combinations, whose sizes F_k make

    -2 log L = n log(2πe F_series / n) + log det G + Σ_(integrated k) log F_k + log det Γ_p.

Each F_k is a minimum over the columns before it, so its slope is that of F at a fixed combination
v. With r = φv / θ, a pass backwards in time divides r by θ to give λ, and

    ∂F/∂φ_i = 2 Σ_t λ_t v_(t-i),        ∂F/∂θ_j = -2 Σ_t λ_t r_(t-j).

The slope of log det G is that of tr(HG) at a fixed H = G⁻¹, which makes one more such column.

The form needs no autocovariances, which grow without bound next to an AR unit root, and so keeps
its digits in float32. But dividing by θ explodes if a root lies well outside the unit circle.
"""

import math
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from .._kernels.levinson import step_down
from .._kernels.linear import solve_small
from .._kernels.regression import Regression, concentrated_loglik, regress
from .._kernels.wilson import CLOSED_FORM_LAGS, harmless_twin, twin_error
from .._machinery.arrays import epsilon, quick_matmul
from .._machinery.pool import lane_count
from .._machinery.shapes import Count, Scalar
from .._process.model import Model, join
from .interface import Likelihood, Rounding, Sample, pytree
from .presample_derivatives import forms
from .presample_forms import Data


@pytree
class Presample(Likelihood):
    length: Count | None

    is_recomputed: ClassVar[bool] = False

    @classmethod
    def of(cls, model: Model, sample: Sample, constant: Scalar | None = None) -> Self:
        return cls(model, sample.values, sample.regressors, constant, sample.length)

    def ones(self) -> Array:
        return jnp.ones((), self.values.dtype)

    def lanes(self) -> int:
        return lane_count(self.values.shape[-1], cpu_lanes=32 if max(self.model.lags) <= 2 else 64)

    def least_squares(self, tails: Float[Array, " size"]) -> Regression:
        may_explode = any(part.any() for part in self.model.split(self.model.is_held)[1::2])
        return (self.for_any_roots if may_explode else self._for_invertible)(tails)[0]

    def for_any_roots(self, tails: Float[Array, " size"]) -> tuple[Regression, Rounding]:
        blocks = self.model.split(tails)
        variance = jnp.ones((), tails.dtype)
        error = jnp.zeros((), tails.dtype)
        for block, period in ((1, 1), (3, self.model.period)):
            given = blocks[block]
            radius = math.exp(min(period * harmless_growth(tails) / len(self.values), 1))
            twin = blocks[block] = harmless_twin(given, radius)
            # The twin's covariance is that of the given MA, over this ratio.
            variance *= (1 + jnp.sum(given * given)) / (1 + jnp.sum(twin * twin))
            if len(given) > CLOSED_FORM_LAGS:
                error += twin_error(*lax.stop_gradient((given, twin)), len(self.values) // period)
        regression, rounding = self._for_invertible(join(blocks), variance)
        return regression, rounding._replace(of_squares=rounding.of_squares + error)

    def _for_invertible(
        self, tails: Float[Array, " size"], variance: Scalar | float = 1.0
    ) -> tuple[Regression, Rounding]:
        columns = list(self.columns)
        values, errors = forms(tails, Data(columns, self.length, self.model, None))
        products = values[1:].reshape(len(columns), len(columns)) / variance
        log_determinant = values[0] + _ar_log_determinant(self.model, tails)
        log_determinant += self._n_obs * jnp.log(variance)
        assert errors is not None
        of_ar = sum(map(_ar_rounding, self.model.split(lax.stop_gradient(tails))[::2]))
        rounding = Rounding(errors[0] + of_ar, errors[1])
        return regress(products, log_determinant, self._n_obs), rounding

    def loglik(self, tails: Float[Array, " size"]) -> Scalar:
        series, *effects = self.columns
        integrated = self.model.integrated_effects
        others = [column for place, column in enumerate(effects) if place not in integrated]
        columns = [*(effects[place] for place in integrated), *others, series]
        values, _ = forms(tails, Data(columns, self.length, self.model, len(integrated)))
        log_determinant = values[0] + _ar_log_determinant(self.model, tails)
        count = self._n_obs
        if integrated:  # each of which costs an observation, unless it is all zeros
            present = values[1:-1] > 0
            log_determinant += jnp.log(jnp.where(present, values[1:-1], 1)).sum()
            count -= present.sum(dtype=count.dtype)
        return concentrated_loglik(values[-1], log_determinant, count)

    @property
    def _n_obs(self) -> Scalar:
        count = len(self.values) if self.length is None else self.length
        return jnp.asarray(count, self.values.dtype)


def harmless_growth(like: Array) -> float:
    """By exp(this) an impulse response may grow, and still cost under half the digits."""
    return -math.log(epsilon(like)) / 5


def _ar_log_determinant(model: Model, tails: Float[Array, " size"]) -> Scalar:
    """log det Γ_p, which is -Σ log(1 - ab) over all pairs of inverse AR roots a and b."""

    def of_factor(tail: Array) -> Scalar:
        reflections = step_down(tail)
        lags = np.arange(1, len(tail) + 1, dtype=tail.dtype)
        return -jnp.sum(lags * jnp.log((1 - reflections) * (1 + reflections)))

    regular, _, seasonal, _ = model.split(tails)
    apart = of_factor(regular) + model.period * of_factor(seasonal)
    if not (model.p and model.seasonal_p):
        return apart
    # The pairs of a regular root and all seasonal ones give Φ(a^period), and the regular roots are
    # the eigenvalues of their companion matrix.
    identity = jnp.eye(model.p, dtype=tails.dtype)
    power = companion = jnp.concatenate([-regular[None], identity[:-1]])
    for digit in f"{model.period:b}"[1:]:
        power = quick_matmul(power, power)
        power = quick_matmul(power, companion) if digit == "1" else power
    polynomial = 0 * identity
    for weight in seasonal[::-1]:
        polynomial = quick_matmul(polynomial + weight * identity, power)
    return apart - 2 * jnp.log(solve_small(identity + polynomial, identity[:, :0])[2])


def _ar_rounding(tail: Float[Array, " p"]) -> Scalar | float:
    """Of `_ar_log_determinant`. It holds the polynomial's values at ±1, where terms cancel most."""
    if len(tail) <= 1:
        return 0.0
    signs = (-1.0) ** np.arange(1, len(tail) + 1, dtype=tail.dtype)
    least = jnp.minimum(jnp.abs(1 + tail.sum()), jnp.abs(1 + (signs * tail).sum()))
    return epsilon(tail) * jnp.abs(tail).max() / (8 * least)
