"""Checks of static arguments, and the conversion of inputs to arrays."""

import operator
import warnings
from collections.abc import Collection, Sequence
from statistics import NormalDist
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import DTypeLike

from .._machinery.forks import without_hanging
from .._machinery.tracers import is_tracer

Numbers: TypeAlias = ArrayLike | Sequence[Any]

MAX_LAG = 2_000  # of a long autoregression, or of a model's polynomials multiplied out
MAX_COEFFICIENTS = 64  # of a model that is fitted by iteration
MAX_REGRESSORS = 200
MAX_EFFORT = 16


def whole_number(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    """`value` as an int, if it is a static integer within the limits."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None:
        hint = " Under jit, make it a static argument." if is_tracer(value) else ""
        raise ValueError(f"`{name}` must be an integer, not {value!r}.{hint}")
    if number < least:
        raise ValueError(f"`{name}` must be at least {least}, not {number}.")
    if most is not None and number > most:
        raise ValueError(f"`{name}` must be at most {most:,}, not {number:,}.")
    return number


def order_of(name: str, value: Any) -> int:
    """The order of a polynomial, which statsmodels' users may give as a list of lags."""
    if isinstance(value, list | tuple | range) or np.ndim(value) > 0:
        raise ValueError(
            f"`{name}` must be an integer, not {value!r}. For a model with only some lags, give "
            'the longest, and hold the others at zero with `fixed`, such as fixed={"ma2": 0}.'
        )
    return whole_number(name, value)


def one_of(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def check_dtype(dtype: DTypeLike | None) -> str:
    """Returns the name of a host function's precision."""
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = ""
    if name not in ("float32", "float64"):
        raise ValueError(f"`dtype` must be float64 or float32, not {dtype!r}.")
    return name


def normal_quantile(level: float) -> float:
    """The half-width, in standard errors, of a central interval."""
    if not 0 < level < 1:
        raise ValueError(f"`level` must be between 0 and 1, such as 0.95, not {level}.")
    return -NormalDist().inv_cdf((1 - level) / 2)


class TooShortError(ValueError):
    """A series has fewer observations than the model needs."""


def require_length(length: int, least: int, what: str) -> None:
    if length < least:
        raise TooShortError(
            f"{what} needs a series of at least {least} observations, but `y` has {length}. "
            "Lower the order, or check which axis is time."
        )


@without_hanging
def as_floats(**named: Numbers) -> tuple[Array, ...]:
    """Arrays of one floating dtype. Python numbers and lists of them adapt to the arrays."""
    arrays = []
    dtypes = []
    for name, value in named.items():
        if hasattr(value, "to_numpy"):
            value = value.to_numpy()
        try:
            array = jnp.asarray(value)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"`{name}` must be a rectangular array of real numbers: {error}"
            ) from None
        if jnp.issubdtype(array.dtype, jnp.complexfloating):
            raise ValueError(f"`{name}` must be real, not {array.dtype}.")
        typed = any(hasattr(leaf, "dtype") for leaf in jax.tree.leaves(value))
        is_float = jnp.issubdtype(array.dtype, jnp.floating) and not array.weak_type
        if typed and array.size and is_float:
            dtypes.append(np.float64 if array.dtype.itemsize == 8 else np.float32)
        arrays.append(array)
    dtype = np.result_type(*dtypes) if dtypes else jax.dtypes.canonicalize_dtype(float)
    return tuple(jnp.asarray(array, dtype) for array in arrays)


def as_series(y: Numbers, name: str = "y") -> Array:
    (array,) = as_floats(**{name: y})
    if array.ndim == 0:
        raise ValueError(f"`{name}` must have shape (..., T), with time last, but it is a scalar.")
    return array


def warn_of_a_trailing_axis(y: Array, stacklevel: int = 3) -> None:
    """Networks and frames give (..., T, 1), which is legal here and seldom meant."""
    if y.ndim > 1 and y.shape[-1] == 1 and y.shape[-2] != 1:
        warnings.warn(
            f"`y` has shape {y.shape}, and time is the last axis, so each series has one value. "
            "If time is the axis before it, pass y[..., 0].",
            stacklevel=stacklevel,
        )


@without_hanging
def as_coefficients(name: str, array: Array) -> Array:
    """A lone number is the one coefficient of a first-order polynomial."""
    array = jnp.atleast_1d(array)
    whole_number(f"{name}.shape[-1]", array.shape[-1], most=MAX_LAG)
    return array


def as_regressors(exog: Numbers | None, y: Array, length: int | None = None) -> Array | None:
    """With the axes (..., time, regressors) and `y`'s dtype; as long as `y` by default."""
    if exog is None:
        return None
    array = as_floats(exog=exog)[0].astype(y.dtype)
    length = length or y.shape[-1]
    array = array[:, None] if array.ndim == 1 else array
    if array.shape[-2:-1] != (length,):
        raise ValueError(
            f"`exog` must have shape (..., {length}, regressors), with a row for each time, not "
            f"{array.shape}."
        )
    whole_number("the number of regressors", array.shape[-1], most=MAX_REGRESSORS)
    return array if array.shape[-1] else None


@without_hanging
def as_mask(mask: Numbers | None, y: Array) -> Array | None:
    if mask is None:
        return None
    array = jnp.asarray(mask)
    if array.shape[-1:] != y.shape[-1:]:
        raise ValueError(
            f"`mask` must have a last axis of {y.shape[-1]} like `y`, True where a value was "
            f"observed, but its shape is {array.shape}."
        )
    return array.astype(bool)
