"""Fitting in float32 without losing what the data's level or units would cost.

Float32 has seven digits, and overflows at 3e38. So the host takes the level, the regression and the
scale out of each series in float64, and puts them back into the fit. Every estimator is equivariant
to that.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from .._estimators.result import Fit
from .._likelihoods.interface import Sample
from .._process.model import Model

_EPSILON = np.finfo(np.float64).eps
# A residual within this many epsilons of the series' spread is rounding error.
_ROUNDINGS = 1e3


class _Units(NamedTuple):
    """The user's mean and regression coefficients are `shifts + mixing @` the rescaled ones."""

    scale: np.ndarray  # (series,)
    shifts: np.ndarray  # (series, effects), with the mean first even if there is none
    mixing: np.ndarray  # (series, effects, effects)


def fit_in_float32(fit: Callable[[Sample], Fit], model: Model, samples: Sample) -> Fit:
    """`fit` gets differenced samples in float32, and its result comes back in float64."""
    rescaled, units = _rescale(model, samples)
    return _restore(model, jax.tree.map(_widened, fit(rescaled)), units)


def _widened(leaf: np.ndarray) -> np.ndarray:
    return leaf.astype(np.float64) if leaf.dtype.kind == "f" else leaf


# Values that are not finite pass through, and the estimator gives their series a status.
@np.errstate(all="ignore")
def _rescale(model: Model, samples: Any) -> tuple[Sample, _Units]:
    valid = _valid(samples)
    y, centre, scale = _standardise(samples.values, valid, model.include_mean)
    shifts = centre[:, None]
    mixing = np.tile(np.eye(1 + model.regressors), (len(y), 1, 1))
    regressors = samples.regressors
    if model.regressors:
        impulses, given = np.split(regressors, [model.fills], axis=1)
        x, centres, scales = _standardise(given, valid[:, None], model.include_mean)
        regressors = np.concatenate([impulses, x], axis=1)
        mixing[:, 0, 1:] = -centres / scales
        mixing[:, 1:, 1:] /= scales[:, None]
        y, slopes, spread = _residuals(y, x, valid)
        shifts = np.pad(shifts, [(0, 0), (0, model.regressors)])
        shifts += scale[:, None] * np.vecdot(mixing[:, :, 1:], slopes[:, None])
        scale = scale * spread
    y, regressors = jax.tree.map(lambda array: array.astype(np.float32), (y, regressors))
    units = _Units(scale, shifts, scale[:, None, None] * mixing)
    return replace(samples, values=y, regressors=regressors), units


def _valid(samples: Any) -> np.ndarray:
    rows, width = samples.values.shape
    lengths = np.full(rows, width) if samples.length is None else samples.length
    within: np.ndarray = np.arange(width) < lengths[:, None]
    return within if samples.observed is None else samples.observed


def _standardise(
    values: np.ndarray, valid: np.ndarray, has_mean: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows within [-1, 1] and zero where not valid, their centres, and their scales."""
    low = values.min(axis=-1, initial=np.inf, where=valid)
    high = values.max(axis=-1, initial=-np.inf, where=valid)
    centres = has_mean * values.sum(axis=-1, where=valid) / valid.sum(axis=-1)
    scales = np.maximum(high - centres, centres - low)
    is_finite = np.isfinite(centres + scales)
    # Centring would turn a constant's last bit into data.
    is_level = is_finite & has_mean & (high - low <= 2 * _EPSILON * np.abs(high))
    centres = np.where(is_finite, centres, 0)
    scales = np.where(is_finite & (scales > 0) & ~is_level, scales, 1)
    kept = valid & ~is_level[..., None]
    return np.where(kept, (values - centres[..., None]) / scales[..., None], 0), centres, scales


def _residuals(
    y: np.ndarray, x: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least-squares residuals within [-1, 1], the slopes, and the residuals' scale."""
    varies = np.any(valid & (y != y.max(axis=1, initial=-np.inf, where=valid)[:, None]), axis=1)
    usable = varies & np.isfinite(y).all(axis=1) & np.isfinite(x).all(axis=(1, 2))
    x = np.where(usable[:, None, None], x, 0)
    slopes = np.vecdot(np.linalg.pinv(x.mT), np.where(usable[:, None], y, 0)[:, None])
    residuals = y - np.vecdot(x.mT, slopes[:, None])
    spread = np.abs(residuals).max(axis=1)
    is_exact = spread <= _ROUNDINGS * _EPSILON * (1 + np.abs(slopes).sum(axis=1))
    spread = np.where(is_exact | ~usable, 1, spread)
    return np.where(is_exact[:, None], 0, residuals / spread[:, None]), slopes, spread


@np.errstate(over="ignore", invalid="ignore")
def _restore(model: Model, fit: Any, units: _Units) -> Fit:
    scale, shifts, mixing = units
    effects = np.column_stack([fit.mean, *[fit.beta] * bool(model.regressors)])
    # A constant series without a mean has NaN there, which must not reach its other effects.
    found = shifts + np.vecdot(mixing, np.nan_to_num(effects)[:, None])
    effects = np.where(np.isnan(effects), np.nan, found)
    changes = {"mean": effects[:, 0], "sigma2": fit.sigma2 * scale * scale}
    if model.regressors:
        changes["beta"] = effects[:, 1:]

    first = int(not model.include_mean)
    mixing = mixing[:, first:, first:]
    diagonal = np.diagonal(mixing, axis1=1, axis2=2)
    if fit.cov is not None:
        cov = changes["cov"] = fit.cov
        cov[:, model.size :] = mixing @ cov[:, model.size :]
        cov[:, :, model.size :] = cov[:, :, model.size :] @ mixing.mT
    if fit.stderr is not None:
        stderr = changes["stderr"] = fit.stderr
        stderr[:, model.size :] *= diagonal
        if model.regressors and model.include_mean:  # centring the regressors moved the mean
            stderr[:, model.size] = np.sqrt(cov[:, model.size, model.size])
    if fit.loglik is not None:
        log_volume = np.log(diagonal).sum(axis=1) if model.reml else 0
        changes["loglik"] = fit.loglik - fit.n_obs * np.log(scale) + log_volume
    restored: Fit = fit.replace(**changes)
    return restored
