"""`study`: from a user's arguments to a design, and its results."""

import contextlib
import os
import uuid
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy.typing as npt

from .._machinery.forks import refuse_if_forked
from .._process.checks import normal_quantile, whole_number
from .._process.seasons import Season
from .._running import archives
from .._running.clusters import check_executor, warn_if_one_of_many
from . import arma
from .arma import Laws
from .cautions import warn_of_gaps
from .checkpoint import RESULT, Checkpoint
from .claim import claim
from .design import Design, check_sampling
from .factors import Factors, cell_digests, make_factors
from .functions import Bound, Function, bind, describe, overridden_factors
from .measures import Measuring
from .results import Study, bind_generator
from .running import check_kept_size, run_experiment
from .storage import Record
from .tables import RELEASED_COLUMNS
from .tiles import Experiment
from .truths import evaluate_truth

if TYPE_CHECKING:
    from distributed import Client

MAX_ESTIMATORS = 64


def study(
    estimators: Mapping[str, Function],
    *,
    ma: npt.ArrayLike = (),
    ar: npt.ArrayLike = (),
    n_obs: int | Sequence[int] | None = None,
    reps: int,
    seed: int = 0,
    sigma2: npt.ArrayLike = 1.0,
    mean: npt.ArrayLike = 0.0,
    innovations: Laws = "normal",
    metrics: Mapping[str, Function] | None = None,
    level: float = 0.95,
    keep_estimates: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: "Client | None" = None,
    chunk_size: int | None = None,
    dtype: npt.DTypeLike = "float64",
    progress: bool = True,
    generate: Function | None = None,
    factors: Factors | None = None,
    truth: Function | Mapping[str, npt.ArrayLike] | None = None,
    seasonal_ma: npt.ArrayLike | None = (),
    seasonal_ar: npt.ArrayLike | None = (),
    period: int = 1,
    d: int = 0,
    seasonal_d: int = 0,
) -> Study:
    """A Monte Carlo study: cells × replications × estimators.

    The data come from an ARMA process (`ma`, `ar`, `n_obs` and `innovations`), or from your own
    `generate` at each combination of `factors`. All estimators see the same data, whose draws
    depend only on the seed, the cell and the replication. Failed estimates are counted and left
    out of the averages, never redrawn.

    `generate`, `truth`, an estimator and a metric each get the factors that they name as
    parameters without a default.

    Parameters
    ----------
    estimators : dict
        By name, pure functions of one replication's data, or others that `on_host` wraps. Each
        returns a `Fit`, an array, an `Estimate`, or a dict of the last two. One that names `key`
        gets a random key of its own.
    ma, ar : (processes, q), (processes, p)
        The true coefficients, paired row by row; see `grid`. With the shapes (processes, q, k, k)
        and (processes, p, k, k) the processes are vector ones.
    n_obs : int or sequence of int
        With `generate`, it is one more factor.
    reps, seed : int
        The number of replications in each cell, and the seed of all random numbers.
    sigma2, mean
        One for all processes, or one for each.
    innovations : str, callable, or a list or dict of them
        "normal", "t", "skewed", or a pure sampler `(key, shape)` of mean 0 and variance 1.
    metrics : dict, optional
        Pure functions `(output, truth)`, averaged like the bias. `truth` has the attributes `ar`,
        `ma`, `sigma2` and `mean`, or with `generate` is the dict that `truth` gave. Each returns a
        number, or one for each parameter.
    level : float
        Of the intervals that are made from standard errors.
    keep_estimates : bool
        Keep every replication's estimates, which quantiles, zip plots and the bias-eliminated
        coverage need. Otherwise memory does not grow with `reps`.
    checkpoint : path, optional
        A folder. The same call goes on from it after an interruption, and one with more `reps`
        adds the further replications.
    executor : dask.distributed.Client, optional
        By default the work is spread over the local cores or devices.
    chunk_size : int, optional
        Series in one unit of work; by default what suits the device. Results agree to rounding.
    dtype : {"float64", "float32"}
        The precision of the data and the estimators.
    progress : bool
        Show a progress bar during a long wait.
    generate : callable, optional
        `generate(key, **factors)` returns one replication's data: an array, or any pytree of them.
    factors : dict or frame, optional
        A dict of levels is crossed; a frame has a row for each cell. Floats, and float arrays of
        one shape, are traced, so that their levels share a program. Any other levels are static,
        as are those given as a dict, by name.
    truth : callable or dict, optional
        The true values, by the names that the estimators give. "ar" and "ma" are a Fit's.
    seasonal_ma, seasonal_ar, period, d, seasonal_d
        Make the built-in process a seasonal ARIMA one, as in `simulate`. The coefficients have a
        row for each process, or one for all. The estimators get the undifferenced series.

    Returns
    -------
    Study

    References
    ----------
    The measures are those of Morris, White and Crowther (2019), Statistics in Medicine 38.

    Examples
    --------
    The bias of least squares near a unit root:

    >>> import maest_jax as mx
    >>> def generate(key, n_obs, rho):
    ...     return mx.simulate(key, n_obs, ar=[rho])
    >>> def least_squares(y):
    ...     return {"rho": y[1:] @ y[:-1] / (y[:-1] @ y[:-1])}
    >>> study = mx.study(
    ...     {"ols": least_squares},
    ...     generate=generate,
    ...     factors={"n_obs": [40], "rho": [0.0, 0.9]},
    ...     truth=lambda rho: {"rho": rho},
    ...     reps=20_000,
    ... )
    >>> print(study.to_frame()[["rho", "bias"]].round(2).abs())
       rho  bias
    0  0.0  0.00
    1  0.9  0.04
    """
    refuse_if_forked()
    estimators = _named_functions("estimators", estimators)
    metrics = _named_functions("metrics", metrics or {})
    whole_number("the number of estimators", len(estimators), 1, MAX_ESTIMATORS)
    for name in metrics:
        if name in RELEASED_COLUMNS or name.startswith("true_") or name.endswith("_mcse"):
            raise ValueError(f"The metric name {name!r} is taken by a column of the results.")
    check_executor(executor)
    if executor is None:
        warn_if_one_of_many()
    if chunk_size is not None:
        chunk_size = whole_number("chunk_size", chunk_size, 1, 1 << 24)
    z = normal_quantile(level)
    sampling = check_sampling(reps, seed, dtype)
    process = {"ar": ar, "ma": ma, "sigma2": sigma2, "mean": mean}
    season: Any = seasonal_ar, seasonal_ma, period, d, seasonal_d
    if generate is None:
        design = _arma_design(process, season, n_obs, innovations, factors, sampling)
    else:
        seasonal = dict(zip(("seasonal_ar", "seasonal_ma", *arma.SEASON), season, strict=True))
        _refuse_arma_arguments(**process, **seasonal, innovations=innovations)
        design = _own_design(factors, n_obs, sampling)

    generator = bind_generator(design, generate)
    bound = {
        name: bind(f"the estimator {name!r}", function, 1, design.factors, has_key=True)
        for name, function in estimators.items()
    }
    bound_metrics = {
        name: bind(f"the metric {name!r}", function, 2, design.factors)
        for name, function in metrics.items()
    }
    if generate is not None:
        _warn_of_overridden_factors(design, [generator, *bound.values()])
    true_names = _add_truths(design, truth)
    if keep_estimates:
        check_kept_size(design, len(estimators) * (len(design.coefficients or ()) + 1))
    roles = tuple(estimator.role for estimator in bound.values())
    measuring = Measuring(roles, bound_metrics, z, bool(keep_estimates), design.coefficients)
    experiment = Experiment(uuid.uuid4().hex, generator, bound, measuring)
    settings = {
        "estimators": [[name, describe(function)] for name, function in estimators.items()],
        "metrics": [[name, describe(function)] for name, function in metrics.items()],
        "level": float(level),
        "keep_estimates": bool(keep_estimates),
        **({} if generate is None else {"generate": describe(generate)}),
    }

    with contextlib.nullcontext() if checkpoint is None else claim(checkpoint) as folder:
        store = None if folder is None else Checkpoint(folder, design, settings)
        totals = run_experiment(design, experiment, store, executor, chunk_size, progress)
        record = Record(design, settings, totals.groups, archives.versions(), *totals[1:])
        result = Study(record, generate)
        if folder is not None:
            result.save(folder / RESULT)
    warn_of_gaps(record, true_names)
    return result


def _named_functions(name: str, functions: Mapping[str, Function]) -> dict[str, Function]:
    is_named = isinstance(functions, Mapping) and all(isinstance(key, str) for key in functions)
    if not (is_named and all(map(callable, functions.values()))):
        raise ValueError(
            f"`{name}` must be a dict from names to functions, such as "
            f"{{'durbin': partial(mx.durbin, q=2)}}."
        )
    return dict(functions)


def _arma_design(
    process: dict[str, Any],
    season: Season,
    n_obs: int | Sequence[int] | None,
    innovations: Laws,
    factors: Factors | None,
    sampling: tuple[int, int, str],
) -> Design:
    if factors is not None:
        raise ValueError("`factors` needs `generate`, the function that draws data from them.")
    if n_obs is None:
        raise ValueError("A study needs `n_obs` for its ARMA series, or your own `generate`.")
    sizes = arma.make_sample_sizes(n_obs)
    laws = arma.make_laws(innovations)
    processes, static = arma.make_processes(**process, season=season, copies=len(sizes) * len(laws))
    described = {name: describe(law) for name, law in laws.items()}
    return Design.of_arma(arma.arma_factors(processes, sizes, laws, static), described, *sampling)


def _refuse_arma_arguments(**given: Any) -> None:
    defaults = study.__kwdefaults__ or {}
    for name, value in given.items():
        if type(value) is not type(defaults[name]) or value != defaults[name]:
            raise ValueError(
                f"`{name}` is for the built-in ARMA process. With `generate`, make it a factor: "
                f"factors={{{name!r}: [...]}}."
            )


def _own_design(
    given: Factors | None, n_obs: int | Sequence[int] | None, sampling: tuple[int, int, str]
) -> Design:
    sizes = {} if n_obs is None else {"n_obs": arma.make_sample_sizes(n_obs)}
    factors = make_factors({} if given is None else given, sizes)
    n_cells = max((len(factor.codes) for factor in factors.values()), default=1)
    return Design(factors, {}, cell_digests(factors, n_cells), None, *sampling)


def _warn_of_overridden_factors(design: Design, functions: list[Bound]) -> None:
    taken = {name for function in functions for name in function.factors}
    for function in functions:
        for name in sorted(overridden_factors(function, 1, design.factors) - taken):
            warnings.warn(
                f"The factor {name!r} changes nothing: {function.role} has a default for it, and "
                "so does not get it. Remove the default.",
                stacklevel=3,
            )


def _add_truths(design: Design, truth: Function | Mapping[str, Any] | None) -> list[str]:
    """Returns their names."""
    if truth is None:
        return []
    function = truth if callable(truth) else lambda: truth
    bound = bind("`truth`", function, 0, design.factors)
    truths = evaluate_truth(bound, design.factors, design.n_cells)
    design.truths.update(truths)
    return list(truths)
