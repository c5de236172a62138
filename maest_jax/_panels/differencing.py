"""Differencing rows that NaN pads or interrupts, and finding those that it makes constant."""

import numpy as np

from .._process.model import Model

_ROUNDING = 1e-11  # of a least-squares fit, relative to the largest value


def difference(block: np.ndarray, model: Model) -> np.ndarray:
    """Difference each row. One that is then constant but for rounding becomes exactly so."""
    if len(model.differencing) == 0:
        return block
    largest = np.fmax.reduce(np.abs(block), axis=1, initial=0)
    noise = np.finfo(float).eps * 2.0 ** (model.d + model.seasonal_d) * largest
    with np.errstate(invalid="ignore", over="ignore"):
        for lag in [1] * model.d + [model.period] * model.seasonal_d:
            block = block[:, lag:] - block[:, :-lag]
        low = np.fmin.reduce(block, axis=1, initial=np.inf)
        high = np.fmax.reduce(block, axis=1, initial=-np.inf)
        constant = np.isfinite(high - low) & (high - low <= 2 * noise)
        return np.where(constant[:, None] & ~np.isnan(block), ((low + high) / 2)[:, None], block)


def integrate(block: np.ndarray, model: Model) -> np.ndarray:
    """The rows that are zero before their start, and whose differences these are."""
    for lag in [1] * model.d + [model.period] * model.seasonal_d:
        seasons = np.pad(block, [(0, 0), (0, -block.shape[1] % lag)]).reshape(len(block), -1, lag)
        block = seasons.cumsum(axis=1).reshape(len(block), -1)[:, : block.shape[1]]
    return block


def constant_differences(block: np.ndarray, model: Model) -> np.ndarray:
    """For each row the constant that all its differences could be, across its gaps too; or NaN."""
    differences = difference(block, model)
    low = np.fmin.reduce(differences, axis=1, initial=np.inf)
    high = np.fmax.reduce(differences, axis=1, initial=-np.inf)
    if len(model.differencing) == 0:  # as screening does, allow for the last bit
        rounding = 2 * np.finfo(float).eps * np.abs(high)
        return np.where(np.isfinite(high) & (high <= low + rounding), high, np.nan)
    constants = np.where(low == high, low, np.nan)
    for row in np.flatnonzero((low >= high) & ~np.isinf(block).any(axis=1)):
        constants[row] = _across_gaps(block[row], model, constants[row])
    return constants


def _across_gaps(y: np.ndarray, model: Model, visible: float) -> float:
    """Regress on all the series that differencing makes constant."""
    times = np.flatnonzero(~np.isnan(y))
    if len(times) == 0 or times[-1] - times[0] + 1 == len(times):
        return visible
    lost, steps = len(model.differencing), times - times[0]
    inputs = np.eye(lost + 1, steps[-1] + 1)
    inputs[-1] = 1
    basis = integrate(inputs, model)[:, steps].T
    sizes = np.maximum(np.abs(basis).max(axis=0), 1)
    weights, _, rank, _ = np.linalg.lstsq(basis / sizes, y[times], rcond=None)
    misfit = np.abs(basis / sizes @ weights - y[times]).max()
    if rank == len(times) or misfit > _ROUNDING * np.abs(y[times]).max():
        return np.nan
    return float(weights[-1] / sizes[-1]) if np.isnan(visible) else visible
