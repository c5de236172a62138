"""Parameters that the user holds at given values.

Coefficients stay in the model, where the search leaves them alone. A fixed mean or regression
coefficient is taken out of the series instead, and put back into the fit.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._likelihoods.interface import Sample
from .._machinery.batching import concatenate_each
from .._machinery.shapes import EitherArray
from .._process.checks import Numbers, as_floats
from .._process.differencing import integrate
from .._process.model import Model, numbered_regressors
from .differenced import differenced
from .result import Fit

_Value = TypeVar("_Value")


class Fixed(NamedTuple):
    """Which parameters of a model are fixed, by their places among the reported ones."""

    model: Model
    places: tuple[int, ...]

    @property
    def effects(self) -> list[int]:
        """The places of those that are the mean or regressors, counted from the first such."""
        return [place - self.model.size for place in self.places if place >= self.model.size]

    @property
    def free_regressors(self) -> list[int]:
        first = int(self.model.include_mean)
        return [
            place for place in range(self.model.regressors) if first + place not in self.effects
        ]

    @property
    def reduced(self) -> Model:
        """What is left to estimate."""
        return self.model._replace(
            held=tuple(place for place in self.places if place < self.model.size),
            include_mean=self.model.include_mean and 0 not in self.effects,
            regressors=len(self.free_regressors),
        )

    def spread(self, values: EitherArray) -> EitherArray:
        """The fixed values, on the last axis, as all parameters with zeros for the free ones."""
        xp = values.__array_namespace__()
        columns = np.zeros(self.model.n_parameters, int)
        columns[list(self.places)] = 1 + np.arange(len(self.places))
        zero = xp.zeros((*values.shape[:-1], 1), values.dtype)
        return xp.concat([zero, values], axis=-1)[..., columns]

    def complete(self, fit: Fit, parameters: Any) -> Fit:
        """The fit of the reduced model as the whole one's, given `spread` values."""
        fit = fit.replace(fixed=self.places, reml=self.model.reml)
        if not self.effects:
            return fit
        model = self.model
        xp = parameters.__array_namespace__()
        is_free = ~np.isin(np.arange(model.n_parameters) - model.size, self.effects)
        first_beta = model.size + model.include_mean

        def widened(values: Any, free: np.ndarray, axis: int = -1) -> Any:
            """Zeros are put where a parameter is not free."""
            widths = [(0, 0)] * values.ndim
            widths[axis] = 1, 0
            return xp.take(xp.pad(values, widths), np.cumsum(free) * free, axis=axis)

        changes = {
            "stderr": widened(fit.stderr, is_free),
            "cov": widened(widened(fit.cov, is_free), is_free, -2),
        }
        if model.include_mean and not self.reduced.include_mean:
            changes["mean"] = parameters[..., model.size]
        if model.regressors:
            nothing = parameters[..., :0]
            beta = nothing if fit.beta is None else fit.beta
            collinear = nothing > 0 if fit.collinear is None else fit.collinear
            changes["beta"] = widened(beta, is_free[first_beta:]) + parameters[..., first_beta:]
            changes["collinear"] = widened(collinear, is_free[first_beta:])
        return fit.replace(**changes)

    def complete_intervals(self, intervals: EitherArray, parameters: EitherArray) -> EitherArray:
        """Likewise for intervals. A fixed parameter's is its value."""
        xp = parameters.__array_namespace__()
        places = np.arange(self.model.n_parameters)
        is_free = ~np.isin(places - self.model.size, self.effects)
        widened = xp.pad(intervals, [(0, 0), (1, 0), (0, 0)])[:, np.cumsum(is_free) * is_free]
        return xp.where(np.isin(places, self.places)[None, :, None], parameters[..., None], widened)


def parse_fixed(
    fixed: Mapping[str, _Value] | None, model: Model, regressors: Sequence[str]
) -> tuple[Fixed, list[_Value]]:
    """Which they are, and their values in that order."""
    names = model.parameter_names(regressors)
    if fixed is not None and not isinstance(fixed, Mapping):
        raise ValueError(f'`fixed` must be a dict such as {{"ma1": 0.0}}, not {fixed!r}.')
    values = {str(name): value for name, value in (fixed or {}).items()}
    for name in values.keys() - set(names):
        hint = " A fixed mean needs include_mean=True." if name == "mean" else ""
        raise ValueError(f"`fixed` names {name!r}, but the parameters are {names}.{hint}")
    places = tuple(place for place, name in enumerate(names) if name in values)
    return Fixed(model, places), [values[names[place]] for place in places]


def as_fixed(
    fixed: Mapping[str, Numbers] | None, model: Model, like: Array
) -> tuple[Fixed, Array | None]:
    """`parse_fixed` for a pure function: the values are one array, and regressors have numbers."""
    which, values = parse_fixed(fixed, model, numbered_regressors(model.regressors))
    if not values:
        return which, None
    columns = [as_floats(fixed=value)[0].astype(like.dtype)[..., None] for value in values]
    return which, concatenate_each(columns, 1)


def reduce_problem(
    fixed: Fixed, y: Array, mask: Array | None, exog: Array | None, values: Array | None
) -> tuple[Model, Sample, Array | None]:
    """What is left to fit; the series, differenced and without fixed effects; the tails to hold."""
    model = fixed.model
    held = None
    if mask is not None and exog is not None:
        mask = mask & ~jnp.isnan(exog).any(axis=-1)
    if values is not None:
        parameters = fixed.spread(values)
        first_beta = model.size + model.include_mean
        mean = parameters[:, model.size : first_beta].sum(axis=1, keepdims=True)
        y = y - mean * integrate(jnp.ones((1, y.shape[1]), y.dtype), model)
        if fixed.reduced.held:
            held = jax.vmap(model.flip_signs)(parameters[:, : model.size])
        if exog is not None and len(fixed.free_regressors) < model.regressors:
            seen = exog if mask is None else jnp.where(mask[..., None], exog, 0)
            y = y - jnp.sum(seen * parameters[:, None, first_beta:], axis=-1)
            exog = exog[..., np.array(fixed.free_regressors)] if fixed.free_regressors else None
    samples = Sample(y, mask, regressors=None if exog is None else exog.mT)
    return *differenced(fixed.reduced, samples), held
