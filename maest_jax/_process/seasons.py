"""The seasonal factors and the differencing of a model, as the pure functions take them."""

import functools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._kernels.polynomials import multiply_tails
from .._machinery.batching import STREAMING, chunk_size, map_batch
from .._machinery.compiling import compiled
from .checks import (
    MAX_COEFFICIENTS,
    MAX_LAG,
    Numbers,
    as_coefficients,
    as_floats,
    order_of,
    require_length,
    whole_number,
)
from .model import Model

MAX_DIFFERENCES = 8

# The arguments `seasonal_ar`, `seasonal_ma`, `period`, `d` and `seasonal_d`, as a user gave them.
Season = tuple[Numbers | None, Numbers | None, int, int, int]


def make_model(
    order: Sequence[int],
    seasonal_order: Sequence[int] | None,
    include_mean: bool | None,
    most_coefficients: int | None = MAX_COEFFICIENTS,
) -> Model:
    """By default there is a mean only without differencing, as in R."""
    p, d, q = _orders("order", order, ("p", "d", "q"))
    seasonal = _orders(
        "seasonal_order",
        (0, 0, 0, 1) if seasonal_order is None else seasonal_order,
        ("P", "D", "Q", "period"),
    )
    seasonal_p, seasonal_d, seasonal_q, period = seasonal
    period = whole_number("period", period, least=2) if any(seasonal[:3]) else 1
    whole_number("p + q + P + Q", p + q + seasonal_p + seasonal_q, most=most_coefficients)
    mean = d + seasonal_d == 0 if include_mean is None else bool(include_mean)
    return _within_limits(Model(p, q, mean, seasonal_p, seasonal_q, period, d, seasonal_d))


def _orders(name: str, values: Sequence[int], parts: tuple[str, ...]) -> list[int]:
    is_list = isinstance(values, list | tuple) or np.ndim(values) == 1
    if not is_list or len(values) != len(parts):
        raise ValueError(f"`{name}` must be ({', '.join(parts)}), not {values!r}.")
    return [order_of(f"{part} in {name}", value) for part, value in zip(parts, values, strict=True)]


def _within_limits(model: Model) -> Model:
    whole_number("d + D", model.d + model.seasonal_d, most=MAX_DIFFERENCES)
    ar_lag, ma_lag = model.lags
    longest = max(ar_lag + model.d + model.period * model.seasonal_d, ma_lag)
    whole_number("the longest lag", longest, most=MAX_LAG)
    return model


def model_to_fit(
    p: int, q: int, d: int, seasonal_order: Sequence[int] | None, include_mean: bool | None
) -> Model:
    """For a pure estimator, whose `p` and `q` are checked."""
    model = make_model((p, whole_number("d", d), q), seasonal_order, include_mean)
    if seasonal_order is not None and model.period == 1 and seasonal_order[3] > 1:
        raise ValueError(
            f"`seasonal_order` is {tuple(seasonal_order)}, which has a period and no seasonal "
            "term. It is (P, D, Q, period), such as (0, 1, 1, 12)."
        )
    return model


def seasons_of(seasonal_p: int, seasonal_q: int, period: int, d: int, seasonal_d: int) -> Model:
    """A known process's static part, but for its regular orders."""
    period = whole_number("period", period, 1)
    terms = {"seasonal_ar": seasonal_p, "seasonal_ma": seasonal_q}
    terms["seasonal_d"] = whole_number("seasonal_d", seasonal_d)
    given = [name for name, order in terms.items() if order]
    if given and period == 1:
        raise ValueError(f"`{given[0]}` needs a `period` of 2 or more, such as 12 for months.")
    if period > 1 and not given:
        raise ValueError(
            f"`period` is {period}, but there is no `seasonal_ar`, `seasonal_ma` or `seasonal_d`."
        )
    differences = whole_number("d", d), terms["seasonal_d"]
    return _within_limits(Model(0, 0, False, seasonal_p, seasonal_q, period, *differences))


def seasonal_floats(
    season: Season, /, **others: Numbers
) -> tuple[Model, list[Array], tuple[Array, ...]]:
    """The seasons; their two factors, or none; and `as_floats` of the others, in the same dtype."""
    seasonal_ar, seasonal_ma, period, d, seasonal_d = season
    given = {"seasonal_ar": seasonal_ar, "seasonal_ma": seasonal_ma}
    if all(
        factor is None or (isinstance(factor, tuple) and not factor) for factor in given.values()
    ):
        return _seasons_without_factors(period, d, seasonal_d), [], as_floats(**others)
    factors: dict[str, Any] = {
        name: () if factor is None else factor for name, factor in given.items()
    }
    ar, ma, *arrays = as_floats(**factors, **others)
    ar = as_coefficients("seasonal_ar", ar)
    ma = as_coefficients("seasonal_ma", ma)
    seasons = seasons_of(ar.shape[-1], ma.shape[-1], period, d, seasonal_d)
    return seasons, [ar, ma] if seasons.size else [], tuple(arrays)


def _seasons_without_factors(period: int, d: int, seasonal_d: int) -> Model:
    are_plain = type(period) is type(d) is type(seasonal_d) is int
    return (_remembered if are_plain else seasons_of)(0, 0, period, d, seasonal_d)


_remembered = functools.lru_cache(seasons_of)  # a call without seasons should not pay for them


def as_factors(
    ar: Numbers, ma: Numbers, season: Season, /, **others: Numbers
) -> tuple[Model, list[Array], list[Array]]:
    """The seasons; `ar`, `ma` and any two seasonal factors; and the others."""
    seasons, factors, (ar, ma, *arrays) = seasonal_floats(season, ar=ar, ma=ma, **others)
    ar = as_coefficients("ar", ar)
    ma = as_coefficients("ma", ma)
    if factors:
        _within_limits(seasons._replace(p=ar.shape[-1], q=ma.shape[-1]))
    return seasons, [ar, ma, *factors], arrays


def as_regular(
    ar: Numbers, ma: Numbers, season: Season, /, **others: Numbers
) -> tuple[Model, tuple[Array, ...]]:
    """The differencing; then `ar` and `ma` times their seasonal factors, and the others."""
    seasons, (ar, ma, *factors), arrays = as_factors(ar, ma, season, **others)
    if factors:
        ar, ma = _multiplied_out(ar, ma, factors[0], factors[1], seasons.period)
    return seasons.only_differencing, (ar, ma, *arrays)


def multiply_out(
    ar: Array, ma: Array, seasonal_ar: Array, seasonal_ma: Array, period: int
) -> tuple[Array, Array]:
    """For one process."""
    return -multiply_tails(-ar, -seasonal_ar, period), multiply_tails(ma, seasonal_ma, period)


@compiled("period")
def _multiplied_out(
    ar: Array, ma: Array, seasonal_ar: Array, seasonal_ma: Array, period: int
) -> tuple[Array, Array]:
    factors = {"ar": ar, "ma": ma, "seasonal_ar": seasonal_ar, "seasonal_ma": seasonal_ma}
    rows = {name: (values, 1) for name, values in factors.items()}
    one = functools.partial(multiply_out, period=period)
    products: tuple[Array, Array] = map_batch(one, chunk_size(period, STREAMING), **rows)
    return products


def with_differencing(ar: Array, differencing: np.ndarray) -> Array:
    """The AR coefficients, on the last axis, of the undifferenced series."""
    return _times(ar, tuple(differencing.tolist())) if len(differencing) else ar


@compiled("tail")
def _times(ar: Array, tail: tuple[float, ...]) -> Array:
    def one(ar: Array) -> Array:
        return -multiply_tails(-ar, jnp.asarray(tail, ar.dtype))

    product: Array = map_batch(one, chunk_size(len(tail), STREAMING), ar=(ar, 1))
    return product


def require_differences(length: int, model: Model, least: int, what: str) -> None:
    """A series must be long enough for `least` values to be left after differencing."""
    if lost := model.d + model.period * model.seasonal_d:
        what += f", whose `d` and seasonal differences use up {lost} values,"
    require_length(length, least + lost, what)
