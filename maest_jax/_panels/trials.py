"""The models that `auto` fits to each series."""

from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._estimators.nested import survey
from .._estimators.result import Fit
from .._process.model import Model
from .._running.executables import call
from .._search.plan import Node, lattice
from .._tables.panel import Panel, gather
from .chunks import find_extents
from .contradictions import ends_in_a_spike, has_no_drift
from .fills import shared_impulses
from .jobs import Job, Shapes, run_jobs
from .models import Models
from .stationarity import choose_differences

_MOST_ORDERS = 3, 2, 0, 0
_MOST_SEASONAL_ORDERS = 2, 2, 1, 1
# A candidate has at most this many coefficients, beyond those of any orders that the user gave.
_MOST_CHOSEN = 3
# Series are fitted this many at a time. If only this few have gaps, each is fitted alone, since
# Kalman's filter would spend most of its time on padding.
_HEIGHT = 64
_FEW_WITH_GAPS = 8


class Wishes(NamedTuple):
    """What the user has settled. None is for `auto` to choose."""

    p: int | None = None
    q: int | None = None
    seasonal_p: int | None = None
    seasonal_q: int | None = None
    d: int | None = None
    seasonal_d: int | None = None
    include_mean: bool | None = None
    average: bool = True

    def largest(self, period: int, regressors: int) -> Model:
        most = _MOST_SEASONAL_ORDERS if period > 1 else _MOST_ORDERS
        both = zip(most, self[:4], strict=True)
        p, q, seasonal_p, seasonal_q = (
            largest if given is None else given for largest, given in both
        )
        seasonal = (seasonal_p, seasonal_q) if period > 1 else (0, 0)
        return Model(p, q, True, *seasonal, period, regressors=regressors, drops_collinear=True)

    def nodes(self, model: Model) -> tuple[Node, ...]:
        is_given = np.array([given is not None for given in self[:4]])

        def is_wanted(node: Node) -> bool:
            has_the_given = np.all(np.equal(node, model.orders)[is_given])
            return bool(has_the_given and np.sum(node, where=~is_given) <= _MOST_CHOSEN)

        return tuple(filter(is_wanted, lattice(model)))


class Tried(NamedTuple):
    """A row for each model of each series."""

    series: np.ndarray
    is_second: np.ndarray  # its differencing is not the tests' choice
    flaws: np.ndarray
    models: Models
    carries_a_spike: np.ndarray  # the series ends in one, and the model would go on from it
    has_a_false_drift: np.ndarray


class Findings(NamedTuple):
    """What the tests say of each series."""

    differences: np.ndarray  # columns of d and D
    spike: np.ndarray  # it ends in one
    no_drift: np.ndarray  # in the one difference that a model with a drift takes


def examine(panel: Panel, period: int, wishes: Wishes) -> Findings:
    found = Findings(np.zeros((len(panel), 2), int), *np.zeros((2, len(panel)), bool))
    seasonal_d = wishes.seasonal_d if period > 1 else 0
    sizes = np.ceil(np.log2(panel.lengths))
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        block = _to_test(panel, rows)
        found.differences[rows] = choose_differences(block, period, wishes.d, seasonal_d)
        found.spike[rows] = ends_in_a_spike(block, period)
        lags = np.where(found.differences[rows, 1] > 0, period, 1)
        for lag in np.unique(lags).tolist():
            found.no_drift[rows[lags == lag]] = has_no_drift(block[lags == lag], lag)
    return found


def try_models(
    panel: Panel, period: int, wishes: Wishes, findings: Findings, progress: bool
) -> Tried:
    largest = wishes.largest(period, len(panel.regressors.names) if panel.regressors else 0)
    slots = _slots(findings.differences, wishes)
    nodes = wishes.nodes(largest)
    parts = []
    gaps = find_extents(panel).gaps
    height_with_gaps = 1 if np.count_nonzero(gaps) <= _FEW_WITH_GAPS else _HEIGHT
    shapes = Shapes(_HEIGHT, height_with_gaps, shared_impulses(gaps, largest))
    kinds, counts = np.unique(slots[:, 2:4], axis=0, return_counts=True)
    for d, seasonal_d in kinds[np.argsort(-counts)].tolist():  # the largest decides how to compile
        is_own = np.all(slots[:, 2:4] == (d, seasonal_d), axis=1)
        series, is_second, _, _, has_mean = slots[is_own].T
        model = largest._replace(d=d, seasonal_d=seasonal_d)
        work = partial(_survey, nodes, has_mean > 0, np.array([d, seasonal_d]) > 0)
        found = run_jobs(work, panel.take(series), model, progress, shapes)
        fit, flaws = jax.tree.map(np.concatenate, found)  # a row for each series and order
        models = Models.alike(model, fit, np.tile(nodes, (len(series), 1)))
        models.each("include_mean")[:] = has_mean.repeat(len(nodes))
        parts.append((series.repeat(len(nodes)), is_second.repeat(len(nodes)) > 0, flaws, models))
    *columns, every = zip(*parts, strict=True)
    series, is_second, flaws = map(np.concatenate, columns)
    models = Models.joined(every)
    drifts = (models.each("d") + models.each("seasonal_d") == 1) & (models.each("include_mean") > 0)
    remembers = is_second | (models.orders.sum(axis=1) > np.sum(nodes, axis=1).min())
    carries_a_spike = findings.spike[series] & remembers
    has_a_false_drift = findings.no_drift[series] & drifts & (wishes.include_mean is None)
    return Tried(series, is_second, flaws, models, carries_a_spike, has_a_false_drift)


def _survey(
    nodes: tuple[Node, ...], has_mean: np.ndarray, differenced: np.ndarray, job: Job
) -> tuple[Fit, np.ndarray]:
    samples = job.samples
    free = np.ones((len(samples.values), job.model.n_parameters), bool)
    free[:, job.model.size] = job.own(has_mean)
    key = survey, job.model, nodes
    batched = partial(survey, job.model, nodes)
    # With gaps, unoptimised code would take longer to run than optimising it does.
    small = job.chunk.small and not job.model.fills and samples.observed is None
    fit, flaws = call(key, batched, samples, free, differenced, small=small)
    return fit.replace(loglik=fit.loglik + job.shifts[:, None]), flaws


def _slots(tested: np.ndarray, wishes: Wishes) -> np.ndarray:
    """Rows of the series, whether it is a second opinion, d, D, and whether it has a mean."""
    slots = np.column_stack([np.arange(len(tested)), np.zeros(len(tested), int), tested])
    if wishes.average and wishes.d is None:
        # The tests are often wrong about d, most of all where they do not take one difference.
        second = np.where(tested[:, 1] > 0, 1 - tested[:, 0], 1)
        others = np.column_stack([slots[:, 0], slots[:, 1] + 1, second, tested[:, 1]])
        slots = np.vstack([slots, others[second != tested[:, 0]]])
    if wishes.include_mean is not None:
        return np.column_stack([slots, np.full(len(slots), int(wishes.include_mean))])
    differences = slots[:, 2:].sum(axis=1)
    with_mean = slots[differences <= 1]
    without = slots[differences >= 1]
    has_mean = np.repeat([1, 0], [len(with_mean), len(without)])
    return np.column_stack([np.vstack([with_mean, without]), has_mean])


def _to_test(panel: Panel, rows: np.ndarray) -> np.ndarray:
    """The series, less what their regressors explain of them."""
    lengths = panel.lengths[rows]
    block = gather(panel.values, panel.offsets[rows], lengths, lengths.max())
    if panel.regressors is None:
        return block
    seen = ~np.isnan(block)
    regressors = panel.regressors.gather(rows, 0 * lengths, lengths, lengths.max())
    regressors = np.where(seen[:, None] & np.isfinite(regressors), regressors, 0)
    regressors -= seen[:, None] * (regressors.sum(axis=2) / seen.sum(axis=1)[:, None])[..., None]
    regressors /= np.maximum(np.abs(regressors).max(axis=2, keepdims=True), np.finfo(float).tiny)
    inverses = np.linalg.pinv(regressors @ regressors.mT, 1e-12, hermitian=True)
    beta = inverses @ regressors @ np.nan_to_num(block)[..., None]
    residuals: np.ndarray = block - (beta.mT @ regressors)[:, 0]
    return residuals
