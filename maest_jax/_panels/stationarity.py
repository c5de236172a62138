"""How often to difference each series: tests on rows that NaN pads or interrupts."""

import numpy as np

from .._process.model import Model
from .differencing import difference

# At 5%, and for a second difference at 1%: Kwiatkowski, Phillips, Schmidt and Shin (1992), Table 1.
KPSS_LIMITS = 0.463, 0.739
LEAST_STRENGTH = 0.35
_LEAST_VALUES = 5


def kpss(block: np.ndarray, lags: np.ndarray | None = None) -> np.ndarray:
    """The statistic for stationarity about a level, with 3√T / 13 lags by default."""
    present = ~np.isnan(block)
    count = present.sum(axis=1)
    lags = np.floor(3 * np.sqrt(count) / 13) if lags is None else lags
    errors = _centred(block)
    errors /= np.maximum(np.abs(errors).max(axis=1, initial=0, keepdims=True), np.finfo(float).tiny)
    long_run = np.sum(errors**2, axis=1)
    for lag in range(1, int(lags.max(initial=0)) + 1):
        bartlett = np.maximum(1 - lag / (lags + 1), 0)
        long_run += 2 * bartlett * np.einsum("st,st->s", errors[:, lag:], errors[:, :-lag])
    wandering = np.sum(errors.cumsum(axis=1) ** 2, axis=1, where=present)
    return _ratio(wandering, count * long_run)


def seasonal_strength(block: np.ndarray, period: int) -> np.ndarray:
    """The share of the variance about a moving average that the seasons' means explain.

    It is adjusted for their number, as R² is, so that noise has about 0 in a short series too.
    """
    present = ~np.isnan(block)
    values, weights = (_moving_average(own, period) for own in (_centred(block), 1.0 * present))
    lengths = block.shape[1] - np.argmax(present[:, ::-1], axis=1)
    times = np.arange(block.shape[1])
    starts = np.argmax(present, axis=1)
    inner = (times >= starts[:, None] + period // 2) & (times < lengths[:, None] - period // 2)
    detrended = np.where(present & inner, _centred(block) - _ratio(values, weights), np.nan)

    padded = np.pad(detrended, [(0, 0), (0, -len(times) % period)], constant_values=np.nan)
    seasons = padded.reshape(len(block), -1, period).mT
    count, means = np.sum(~np.isnan(detrended), axis=1), np.any(~np.isnan(seasons), 2).sum(axis=1)
    remainder = _ratio(np.sum(_centred(seasons) ** 2, axis=(1, 2)), count - means)
    variance = _ratio(np.sum(_centred(detrended) ** 2, axis=1), count - 1)
    varies = variance > (1e-12 * np.abs(_centred(block)).max(axis=1)) ** 2
    return np.where(varies & (count - means >= period // 2), 1 - _ratio(remainder, variance), 0)


def choose_differences(
    block: np.ndarray, period: int, d: int | None, seasonal_d: int | None
) -> np.ndarray:
    """Columns of d and D, of which those that are given stay."""
    chosen = np.tile([d or 0, seasonal_d or 0], (len(block), 1))
    if seasonal_d is None and period > 1:
        chosen[:, 1] = seasonal_strength(block, period) > LEAST_STRENGTH
    if d is not None:
        return chosen
    for own in np.unique(chosen[:, 1]).tolist():
        rows = np.flatnonzero(chosen[:, 1] == own)
        series = difference(block[rows], Model(period=period, seasonal_d=own))
        for limit in KPSS_LIMITS[: 1 if own else 2]:
            following = difference(series, Model(d=1))
            enough = np.sum(~np.isnan(following), axis=1) >= _LEAST_VALUES
            wanders = enough & (kpss(series) > limit)
            rows, series = rows[wanders], following[wanders]
            chosen[rows, 0] += 1
    return chosen


def _centred(values: np.ndarray) -> np.ndarray:
    """Along the last axis, with zeros for NaN."""
    present = ~np.isnan(values)
    mean = _ratio(np.sum(values, axis=-1, where=present), present.sum(axis=-1))
    return np.where(present, values - mean[..., None], 0)


def _moving_average(values: np.ndarray, period: int) -> np.ndarray:
    """Centred, so that an even period's first and last values count half."""
    totals = np.pad(values, [(0, 0), (period // 2 + 1, period // 2)]).cumsum(axis=1)
    sums = totals[:, period:] - totals[:, :-period]
    return (sums if period % 2 else (sums[:, 1:] + sums[:, :-1]) / 2) / period


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0)
