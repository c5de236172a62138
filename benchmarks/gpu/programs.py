"""Every pure function as a call on 65,536 series of 400, and the budgets of the main ones."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import maest_jax as mx

SERIES = 65_536
LENGTH = 400
Y = SERIES, LENGTH
PAIR = SERIES, 2
VECTOR_Y = *Y, 2
VECTOR_MA = SERIES, 1, 2, 2


class Program(NamedTuple):
    function: Callable[..., Any]
    shapes: tuple[tuple[int, ...], ...] = (Y,)

    def arguments(self, dtype: str) -> list[jax.ShapeDtypeStruct]:
        return [jax.ShapeDtypeStruct(shape, dtype) for shape in self.shapes]

    def gradient(self, *arguments: jax.Array) -> Any:
        """Of the sum of the estimates, or of all results, in the first argument."""

        def total(*arguments: jax.Array) -> jax.Array:
            result = self.function(*arguments)
            parts = (result.ar, result.ma) if isinstance(result, mx.Fit) else result
            real = (leaf for leaf in jax.tree.leaves(parts) if leaf.dtype.kind == "f")
            return sum(leaf.sum() for leaf in real)

        return jax.value_and_grad(total)(*arguments)


class Budget(NamedTuple):
    """In float64, with each dynamic loop counted once."""

    milliseconds: float  # as `Cost` estimates them
    host_loops: int = 0  # that XLA cannot put into a command buffer


def _key() -> jax.Array:
    return jax.random.key(0)


def _of_pairs(function: Callable[..., Any]) -> Program:
    return Program(function, (PAIR,))


def _airline(ma: jax.Array) -> dict[str, Any]:
    return {"ma": ma[:, :1], "seasonal_ma": ma[:, 1:], "period": 12, "d": 1, "seasonal_d": 1}


_AIRLINE = {"q": 1, "d": 1, "seasonal_order": (0, 1, 1, 12)}
_DURBIN = partial(mx.durbin, q=2)

PROGRAMS = {
    "simulate": _of_pairs(lambda ma: mx.simulate(_key(), LENGTH, ma=ma)),
    "simulate_arma": _of_pairs(lambda ma: mx.simulate(_key(), LENGTH, ar=ma / 2, ma=ma)),
    "loglik": Program(lambda ma, y: mx.loglik(y, ma=ma), (PAIR, Y)),
    "loglik_arma": Program(lambda ma, ar, y: mx.loglik(y, ma=ma, ar=ar), (PAIR, PAIR, Y)),
    "loglik_gaps": Program(lambda ma, y: mx.loglik(y, ma=ma, mask=y == y), (PAIR, Y)),
    "durbin": Program(_DURBIN),
    "restricted": Program(partial(mx.restricted, q=2)),
    "moments": Program(partial(mx.moments, q=2)),
    "hannan_rissanen": Program(partial(mx.hannan_rissanen, q=2)),
    "innovations_algorithm": Program(partial(mx.innovations_algorithm, q=2)),
    "whittle": Program(partial(mx.whittle, q=2)),
    "whittle_arma": Program(partial(mx.whittle, p=1, q=1)),
    "css": Program(partial(mx.css, q=2)),
    "mle": Program(partial(mx.mle, q=2)),
    "mle_arma": Program(partial(mx.mle, p=2, q=2)),
    "mle_gaps": Program(lambda y: mx.mle(y, q=2, mask=y == y)),
    "mle_exog": Program(lambda y, exog: mx.mle(y, q=2, exog=exog), (Y, (*Y, 3))),
    "mle_airline": Program(partial(mx.mle, **_AIRLINE)),
    "mle_airline_gaps": Program(lambda y: mx.mle(y, **_AIRLINE, mask=y == y, effort=0)),
    "css_airline": Program(partial(mx.css, **_AIRLINE)),
    "simulate_airline": _of_pairs(lambda ma: mx.simulate(_key(), LENGTH, **_airline(ma))),
    "loglik_airline": Program(lambda ma, y: mx.loglik(y, **_airline(ma)), (PAIR, Y)),
    "loglik_pointwise": Program(lambda ma, y: mx.loglik(y, ma=ma, pointwise=True), (PAIR, Y)),
    "residuals": Program(lambda ma, y: mx.residuals(y, mx.Fit(ma=ma)), (PAIR, Y)),
    "residuals_airline": Program(lambda ma, y: mx.residuals(y, mx.Fit(**_airline(ma))), (PAIR, Y)),
    "forecast_airline": Program(
        lambda ma, y: mx.forecast(y, mx.Fit(**_airline(ma)), steps=12), (PAIR, Y)
    ),
    "confidence_intervals": Program(lambda y: mx.confidence_intervals(y, mx.mle(y, q=1, effort=0))),
    "ols": Program(partial(mx.ols, p=100)),
    "burg": Program(partial(mx.burg, p=100)),
    "yule_walker": Program(partial(mx.yule_walker, p=100)),
    "select_ar": Program(mx.select_ar),
    "select_ma": Program(mx.select_ma),
    "forecast": Program(lambda ma, y: mx.forecast(y, mx.Fit(ma=ma), steps=12), (PAIR, Y)),
    "acf": Program(mx.acf),
    "pacf": Program(mx.pacf),
    "monte_carlo": Program(
        lambda ma: mx.monte_carlo(_key(), _DURBIN, n_obs=LENGTH, reps=SERIES // 64, ma=ma),
        ((64, 2),),
    ),
    "bias_correct": Program(
        lambda y: mx.bias_correct(_key(), y, _DURBIN, reps=SERIES // 256), ((256, LENGTH),)
    ),
    "from_autocovariances": Program(partial(mx.from_autocovariances, q=2), ((SERIES, 3),)),
    "autocovariances": _of_pairs(lambda ma: mx.autocovariances(ma=ma, ar=ma / 2)),
    "spectral_density": _of_pairs(
        lambda ma: mx.spectral_density(jnp.linspace(0, 3, LENGTH, dtype=ma.dtype), ma=ma)
    ),
    "ma_to_ar": _of_pairs(partial(mx.ma_to_ar, lags=100)),
    "ar_to_ma": _of_pairs(partial(mx.ar_to_ma, lags=100)),
    "to_invertible": _of_pairs(mx.to_invertible),
    "from_invertible": _of_pairs(mx.from_invertible),
    "to_stationary": _of_pairs(mx.to_stationary),
    "from_stationary": _of_pairs(mx.from_stationary),
    "model_error": _of_pairs(lambda ma: mx.model_error(mx.Fit(ma=ma / 2), ma=ma)),
    "best_ar": _of_pairs(lambda ma: mx.best_ar(p=10, ma=ma)),
    "best_ma": _of_pairs(lambda ar: mx.best_ma(q=2, ar=ar)),
    "vector.simulate": Program(lambda ma: mx.vector.simulate(_key(), LENGTH, ma=ma), (VECTOR_MA,)),
    "vector.loglik": Program(
        lambda ma, y: mx.vector.loglik(y, ma=ma, sigma2=1.0), (VECTOR_MA, VECTOR_Y)
    ),
    "vector.forecast": Program(
        lambda ma, y: mx.vector.forecast(y, mx.Fit(ma=ma, sigma2=1.0, mean=0.0), steps=12),
        (VECTOR_MA, VECTOR_Y),
    ),
    "vector.autocovariances": Program(lambda ma: mx.vector.autocovariances(ma=ma), (VECTOR_MA,)),
    "vector.impulse_response": Program(lambda ma: mx.vector.impulse_response(ma=ma), (VECTOR_MA,)),
    "vector.ols": Program(partial(mx.vector.ols, p=10), (VECTOR_Y,)),
    "vector.durbin": Program(partial(mx.vector.durbin, q=1), (VECTOR_Y,)),
    "vector.restricted": Program(partial(mx.vector.restricted, q=1), (VECTOR_Y,)),
    "vector.mle": Program(partial(mx.vector.mle, q=1), (VECTOR_Y,)),
    "varma.simulate": Program(
        lambda ma: mx.vector.simulate(_key(), LENGTH, ar=ma / 2, ma=ma), (VECTOR_MA,)
    ),
    "varma.loglik": Program(
        lambda ma, y: mx.vector.loglik(y, ar=ma / 2, ma=ma, sigma2=1.0), (VECTOR_MA, VECTOR_Y)
    ),
    "varma.forecast": Program(
        lambda ma, y: mx.vector.forecast(y, mx.Fit(ar=ma / 2, ma=ma), steps=12),
        (VECTOR_MA, VECTOR_Y),
    ),
    "varma.autocovariances": Program(
        lambda ma: mx.vector.autocovariances(ar=ma / 2, ma=ma), (VECTOR_MA,)
    ),
    "varma.impulse_response": Program(
        lambda ma: mx.vector.impulse_response(ar=ma / 2, ma=ma), (VECTOR_MA,)
    ),
    "varma.hannan_rissanen": Program(partial(mx.vector.hannan_rissanen, p=1, q=1), (VECTOR_Y,)),
    "varma.mle": Program(partial(mx.vector.mle, p=1, q=1), (VECTOR_Y,)),
}

BUDGETS = {
    "loglik": Budget(2.2),
    "loglik_arma": Budget(2.7),
    "loglik_gaps": Budget(2.9),
    "vector.loglik": Budget(7.1),
    "durbin": Budget(35),
    "restricted": Budget(43, host_loops=2),
    "innovations_algorithm": Budget(2.5),
    "whittle": Budget(7.6),
    "varma.loglik": Budget(10.5),
    "mle": Budget(10.2),
    "mle_arma": Budget(22),
    "simulate_airline": Budget(2.8),
    "loglik_airline": Budget(20),
    "loglik_pointwise": Budget(6.1),
    "residuals": Budget(3.5),
    "residuals_airline": Budget(20),
    "forecast_airline": Budget(28),
    "css_airline": Budget(21),
    "mle_airline": Budget(72),
    "mle_airline_gaps": Budget(2520),
    # These are in jobs.py.
    "fit_one": Budget(2.3),
    "fit_short": Budget(1.8),
    "fit_ragged": Budget(9.5),
    "fit_airline": Budget(90),  # whose passes over time have known trips, and so count in full
    "study_padded": Budget(13),
}
