"""Which route evaluates a likelihood. They agree to rounding, so the choice is by speed."""

import math
from typing import NamedTuple

import numpy as np

from .._machinery.targets import on_cpu
from .._process.model import Model
from .filtered import FEW_COLUMNS, Filtered
from .interface import Likelihood, Sample
from .presample import Presample
from .sines import InSines

# The presample form solves a system of the longest lag's size, which a filter does not.
_MOST_PRESAMPLE_LAGS = 30
# The sine basis solves systems of about these sizes, and has code for each column.
_MOST_SINE_MA_LAGS = 8
_MOST_SINE_ARMA_LAGS = 3
# Its transform for unequal lengths is costly, and only the trips of a longer loop outweigh that.
_LEAST_PADDED_SINE_WIDTH = 1000

# The limits on how many gaps may become impulse regressors; see `most_gaps_as_regressors`.
_FEWEST_GAPS = 4
_MOST_GAPS = 64
_LARGE_STATE = 32


class Choice(NamedTuple):
    route: type[Likelihood]
    reason: str


def choose_route(model: Model, sample: Sample, is_for_a_fit: bool = True) -> Choice:
    """By shapes alone, and so while tracing."""
    if sample.observed is not None:
        return Choice(Filtered, "only Kalman's filter passes over gaps")
    if max(model.lags) > _MOST_PRESAMPLE_LAGS:
        return Choice(Filtered, "the filter solves no system of the longest lag's size")
    if not on_cpu() and _suits_sines(model, sample, is_for_a_fit):
        return Choice(InSines, "it has no loop over time, whose every trip launches kernels")
    return Choice(Presample, "its score costs least, and it keeps most digits")


def _suits_sines(model: Model, sample: Sample, is_for_a_fit: bool) -> bool:
    p, q = model.lags
    # An AR part costs digits next to the unit circle, which a fit seldom nears.
    most = _MOST_SINE_MA_LAGS if p == 0 else _MOST_SINE_ARMA_LAGS if p == 1 and is_for_a_fit else -1
    columns = 2 + (0 if sample.regressors is None else len(sample.regressors))
    least_width = max(p, q) if sample.length is None else _LEAST_PADDED_SINE_WIDTH
    return q <= most and columns <= FEW_COLUMNS and len(sample.values) >= least_width


def most_gaps_as_regressors(model: Model) -> int:
    """Up to which an impulse for each gap costs less than Kalman's filter."""
    return int(np.clip(_state_size(model) // 2, _FEWEST_GAPS, _MOST_GAPS))


def has_large_state(model: Model) -> bool:
    """Whether sparing some series Kalman's filter repays a further program."""
    return _state_size(model) >= _LARGE_STATE


def _state_size(model: Model) -> int:
    return math.isqrt(model.filter_size(gaps=True))
