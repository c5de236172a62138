"""Making a series' regressors orthonormal for the search, and undoing that in its fit.

The estimates are equivariant, so the change of basis may count as a constant.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import block_diag
from jaxtyping import Bool, Float

from .._kernels.regression import gram_matrix
from .._likelihoods.filtered import FEW_COLUMNS, Filtered
from .._likelihoods.interface import Sample
from .._machinery.arrays import epsilon, matmul, safe_divide, small_matmul, stored
from .._machinery.unrolling import scan
from .._process.model import Model
from .._process.prediction import mean_regressor
from .frame import Units, range_and_mean
from .result import Fit, Status, first_status

# A value within this many machine epsilons of zero is taken for rounding error.
_ROUNDINGS = 1e3


class Design(NamedTuple):
    """The search's regressors are the user's times `mixing`, with the mean's first if any."""

    mixing: Float[Array, "effects effects"]
    beta: Float[Array, " regressors"]  # by least squares, and taken out of the series
    collinear: Bool[Array, " regressors"]


def orthogonalise(
    model: Model, sample: Sample, units: Units, has_mean: Array | bool
) -> tuple[Sample, Units, Design]:
    """Replace a standardised series by its least-squares residual, standardised again."""
    assert sample.regressors is not None
    given = sample.regressors
    valid = sample.valid
    dtype = sample.values.dtype
    is_centred = jnp.asarray(has_mean) & (len(model.differencing) == 0)
    scaled, centres, scales, finite = _scale_columns(given[model.fills :], valid, is_centred)
    centres = jnp.pad(centres, (model.fills, 0))
    scales = jnp.pad(scales, (model.fills, 0), constant_values=1)
    impulses = jnp.where(valid[None], given[: model.fills], 0)
    ones = jnp.where(valid & has_mean, mean_regressor(sample.values, model.differencing), 0)
    columns = [*[ones] * model.include_mean, *impulses, *scaled, sample.values]
    leading = model.include_mean + model.fills  # the likelihood takes these as they are

    gram = _gram(model, sample, lax.stop_gradient(columns))
    weights, norms, lost = _gram_schmidt(gram, valid.sum(dtype=dtype))
    weights = weights.at[:, :leading].set(jnp.eye(len(columns), leading, dtype=dtype))
    weights = weights.at[:, leading:-1].multiply(safe_divide(1, norms[None, leading:-1]))
    product = small_matmul if len(columns) <= FEW_COLUMNS else matmul
    mixed = stored(product(weights.T[model.include_mean :], jnp.stack(columns)))

    spread = lax.stop_gradient(jnp.abs(mixed[-1]).max())
    explained = spread <= _ROUNDINGS * epsilon(spread) * jnp.abs(weights[:, -1]).sum()
    if len(model.differencing):  # whose residual may still hold what differencing removes
        explained |= lost[-1]
    is_fitted = units.status == int(Status.OK)
    collinear = lost[leading:-1]
    status = first_status(
        (~finite, Status.NONFINITE),
        (~is_fitted, units.status),
        (collinear.any() & (not model.drops_collinear), Status.COLLINEAR),
        (explained, Status.CONSTANT),
    )

    to_user = jnp.diag(jnp.append(jnp.ones(int(model.include_mean), dtype), 1 / scales))
    if model.include_mean:
        to_user = to_user.at[0, 1:].set(-centres / scales)
    mixing = matmul(to_user, weights[:-1, :-1])
    effects = jnp.where(is_fitted, -units.scale * matmul(to_user, weights[:-1, -1]), 0)
    spread = jnp.where(status == int(Status.OK), spread, 1)
    centre = units.centre + effects[: model.include_mean].sum()
    kept = reported_effects(model)
    residual = replace(sample, values=mixed[-1] / spread, regressors=mixed[:-1])
    design = Design(mixing[np.ix_(kept, kept)], effects[leading:], collinear & is_fitted & finite)
    return residual, Units(centre, units.scale * spread, status), design


def reported_effects(model: Model) -> np.ndarray:
    """The places of the mean and the user's regressors among the likelihood's columns."""
    leading = model.include_mean + model.fills
    return np.r_[: int(model.include_mean), leading : leading + model.regressors]


def unmix(fit: Fit, design: Design, model: Model) -> Fit:
    """A fit on the search's regressors as one on the user's, with the series still standardised."""
    assert fit.beta is not None
    assert fit.cov is not None
    assert fit.loglik is not None
    effects = matmul(design.mixing, jnp.append(fit.mean[None][: model.include_mean], fit.beta))
    whole = block_diag(jnp.eye(model.size, dtype=effects.dtype), design.mixing)
    cov = matmul(whole, matmul(fit.cov, whole.T))
    log_volume = jnp.log(jnp.diagonal(design.mixing)).sum() if model.reml else 0
    return fit.replace(
        mean=effects[: model.include_mean].sum(),
        beta=effects[model.include_mean :],
        cov=(cov + cov.T) / 2,
        loglik=fit.loglik + log_volume,
    )


def _scale_columns(
    rows: Array, valid: Array, is_centred: Array
) -> tuple[Array, Array, Array, Array]:
    """The regressors within [-1, 1], their centres and scales, and whether all were finite.

    Unlike a series, a constant regressor is no failure unless centring removes it.
    """
    low, high, means = jax.vmap(range_and_mean, (0, None))(lax.stop_gradient(rows), valid)
    finite = jnp.isfinite(means + (high - low)).all()
    centres = jnp.where(is_centred & finite, means, 0)
    scales = jnp.maximum(high - centres, centres - low)
    varies = finite & (scales > 16 * epsilon(rows) * jnp.abs(centres))
    scales = jnp.where(varies, scales, 1)
    scaled = jnp.where(valid[None] & varies[:, None], rows - centres[:, None], 0) / scales[:, None]
    return scaled, centres, scales, finite | ~valid.any()


def _gram(model: Model, sample: Sample, columns: list[Array]) -> Array:
    if len(model.differencing) == 0:
        return gram_matrix(columns)
    none = jnp.zeros(0, sample.values.dtype)
    return Filtered.of(model, sample).whiten(none, none, tuple(columns)).products


def _gram_schmidt(gram: Array, count: Array) -> tuple[Array, Array, Array]:
    """What makes each column orthogonal to those before it, its size then, and if it has none."""
    eps = epsilon(gram)
    places = jnp.arange(len(gram))
    floors = _ROUNDINGS * eps * jnp.maximum(jnp.diagonal(gram), _ROUNDINGS * eps * count)

    def clear(weights: Array, place: Array) -> tuple[Array, Array]:
        combination = weights[:, place]
        overlaps = jnp.sum(jnp.sum(combination[:, None] * gram, axis=0)[:, None] * weights, axis=0)
        square = jnp.where(overlaps[place] > floors[place], overlaps[place], 0)
        shares = jnp.where(places > place, safe_divide(overlaps, square), 0)
        return weights - jnp.outer(combination, shares), square

    weights, squares = scan(clear, jnp.eye(len(gram), dtype=gram.dtype), places)
    return weights, jnp.sqrt(squares / jnp.maximum(count, 1)), squares == 0
