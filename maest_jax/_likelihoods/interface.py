"""What every route to the exact likelihood takes and gives."""

import abc
import dataclasses
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from .._kernels.levinson import step_down
from .._kernels.regression import Regression, integrate_out
from .._machinery.arrays import epsilon
from .._machinery.shapes import Count, Scalar
from .._process.model import Model
from .._process.moments import is_stationary, unit_autocovariances

_Class = TypeVar("_Class")


def static(**options: Any) -> Any:
    """A field that is no leaf, and so is known while tracing."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[_Class]) -> type[_Class]:
    """A frozen dataclass that JAX can map and differentiate."""
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))
    return cls


@pytree
class Sample:
    """One series, with zeros where nothing was observed."""

    values: Float[Array, " time"]
    observed: Bool[Array, " time"] | None = None  # given if there may be gaps
    length: Count | None = None  # given if padding follows the series; rules out reverse mode
    regressors: Float[Array, "regressors time"] | None = None

    @property
    def valid(self) -> Array:
        if self.observed is not None:
            return self.observed
        times = jnp.arange(len(self.values), dtype=jnp.int32)
        return times < (len(times) if self.length is None else self.length)


class Rounding(NamedTuple):
    """Estimates of how much rounding has changed a regression. They have no derivative."""

    of_log_determinant: Scalar
    of_squares: Scalar  # as a share of the series' own


def rounding_by_autocovariances(model: Model, tails: Float[Array, " size"]) -> Rounding:
    """For a route that subtracts its way down from the process's variance to the innovations'."""
    ar, ma = model.expand(lax.stop_gradient(tails))
    variance = unit_autocovariances(ar, ma, 0)[0] / (1 + jnp.sum(ma * ma))
    error = jnp.where(is_stationary(step_down(-ar)), epsilon(tails) * variance, jnp.inf)
    return Rounding(error, jnp.zeros_like(error))


@pytree
class Likelihood(abc.ABC):
    """Of one series, as a function of the model's tails. Each route stores the data in its own way.

    The mean, the regressors' coefficients and the variance are at their best, given the tails.
    """

    model: Model = static()
    values: PyTree
    regressors: PyTree
    constant: Scalar | None  # what the mean is multiplied by: 0 where it is not free. None is 1.

    # Whether reverse mode should evaluate it again, rather than store what a batch would leave.
    is_recomputed: ClassVar[bool] = True

    @classmethod
    @abc.abstractmethod
    def of(cls, model: Model, sample: Sample, constant: Scalar | None = None) -> Self:
        """Do whatever work does not depend on the parameters."""

    @abc.abstractmethod
    def ones(self) -> PyTree:
        """The mean's regressor, in the form of `values`."""

    @abc.abstractmethod
    def least_squares(self, tails: Float[Array, " size"]) -> Regression:
        """Generalised least squares of the first of the `columns` on the others.

        An MA root may lie only a little outside the unit circle, unless a coefficient is held.
        """

    @abc.abstractmethod
    def for_any_roots(self, tails: Float[Array, " size"]) -> tuple[Regression, Rounding]:
        """`least_squares`, wherever the MA roots lie."""

    @abc.abstractmethod
    def lanes(self) -> int:
        """For a batch of likelihoods: how many a search should evaluate at once."""

    @property
    def width(self) -> int:
        """The series' length, with any padding."""
        return int(self.values.shape[-1])

    @property
    def columns(self) -> tuple[PyTree, ...]:
        """The series, the mean's regressor, and the other regressors."""
        regressors = () if self.regressors is None else tuple(self.regressors)
        if not self.model.include_mean:
            return self.values, *regressors
        ones = self.ones()
        if self.constant is not None:
            ones = jax.tree.map(lambda leaf: self.constant * leaf, ones)
        return self.values, ones, *regressors

    def regression(self, tails: Float[Array, " size"]) -> Regression:
        regression = self.least_squares(tails)
        effects = self.model.integrated_effects
        return integrate_out(regression, effects) if effects else regression

    def loglik(self, tails: Float[Array, " size"]) -> Scalar:
        """That of `regression`, by the way whose slope in the tails costs least."""
        return self.regression(tails).loglik

    def for_search(self) -> Self:
        """The same, for first derivatives in forward mode alone, and faster where it can be."""
        return self
