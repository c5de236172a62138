"""A batch that is sharded over a mesh gives the numbers of one device, without communication."""

import inspect
import re
from functools import partial

import examples
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._machinery import command_buffers, portable
from maest_jax._machinery.targets import ACCELERATOR, tracing_for
from maest_jax.distributions import ARIMA

pytestmark = pytest.mark.devices

RNG = np.random.default_rng(0)
LENGTH = 48
BATCHES = {
    "y": 2 + reference.arma(RNG, (8, LENGTH), [0.4]),
    "x": RNG.standard_normal((8, LENGTH + 2, 1)),
    "c": RNG.uniform(0.1, 0.4, (8, 1)),  # coefficients
    "ys": examples.draw(RNG, 8, LENGTH, examples.MA[:1]),
    "cs": RNG.uniform(-0.3, 0.3, (8, 1, 2, 2)),
}
SEEN = np.arange(LENGTH) % 7 != 3
BURG = partial(mx.burg, p=1)
SEASON = {"period": 4, "d": 1, "seasonal_d": 1}


def key():
    return jax.random.key(0)


def by_hand(c, **fields):
    return mx.Fit(ma=c, mean=c[..., 0], **fields)


# A call takes the batches that its arguments name. Its own name begins with its function's.
CALLS = {
    "simulate": lambda c: mx.simulate(key(), 9, ma=c, ar=[0.5], seasonal_ma=c, **SEASON),
    "simulate t": lambda c: mx.simulate(key(), 9, ma=c, innovations=mx.student_t()),
    "loglik": lambda y, c: mx.loglik(y, ma=c, ar=[0.5], mean=c[..., 0]),
    "loglik of one series": lambda c: mx.loglik(BATCHES["y"][0], ma=c),
    "loglik at plain parameters": lambda y: mx.loglik(y, ma=[0.5], d=1, sigma2=1.0),
    "loglik pointwise": lambda y, c: mx.loglik(y, ma=c, pointwise=True),
    "loglik with gaps": lambda y, c: mx.loglik(y, seasonal_ma=c, mask=SEEN, **SEASON),
    "loglik of a distribution": lambda y, c: ARIMA(LENGTH, ma=c, d=1).log_prob(y),
    "residuals": lambda y, c: jnp.nan_to_num(mx.residuals(y, by_hand(c), standardise=True)),
    "forecast": lambda y, c, x: mx.forecast(y, by_hand(c, beta=c), steps=2, mask=SEEN, exog=x),
    "ols": lambda y: mx.ols(y, p=2),
    "burg": lambda y: BURG(y),
    "yule_walker": lambda y: mx.yule_walker(y, p=2),
    "select_ar": lambda y: mx.select_ar(y, max_p=3),
    "select_ma": lambda y: mx.select_ma(y, max_q=1),
    "durbin": lambda y: mx.durbin(y, q=1, ar_order=4),
    "restricted": lambda y: mx.restricted(y, q=1, ar_order=4),
    "moments": lambda y: mx.moments(y, q=1),
    "hannan_rissanen": lambda y: mx.hannan_rissanen(y, q=1, ar_order=4),
    "innovations_algorithm": lambda y: mx.innovations_algorithm(y, q=1, order=4),
    "whittle": lambda y: mx.whittle(y, q=1),
    "css": lambda y: mx.css(y, q=1),
    "mle": lambda y: mx.mle(y, q=1),
    "mle with all its arrays": lambda y, x, c: mx.mle(
        y, q=1, mask=y > 0, exog=x[..., 2:, :], start=by_hand(c), fixed={"mean": c[..., 0], "x1": 1}
    ),
    "confidence_intervals": lambda y: mx.confidence_intervals(y, mx.mle(y, q=1, effort=0)),
    "confidence_intervals wald": lambda y: mx.confidence_intervals(y, BURG(y), method="wald"),
    "acf": lambda y: mx.acf(y, lags=3, mask=SEEN),
    "pacf": lambda y: mx.pacf(y, lags=3),
    "monte_carlo": lambda c: mx.monte_carlo(key(), BURG, n_obs=20, reps=5, ar=c),
    "bias_correct": lambda y: mx.bias_correct(key(), y, BURG, reps=5, iterations=1),
    "from_autocovariances": lambda c: mx.from_autocovariances(mx.autocovariances(ma=c), q=1),
    "autocovariances": lambda c: mx.autocovariances(ar=c, seasonal_ma=c, period=4),
    "spectral_density": lambda c: mx.spectral_density(jnp.linspace(0, 3, 5), ma=c),
    "ma_to_ar": lambda c: mx.ma_to_ar(c, lags=5, ar=c, **SEASON),
    "ar_to_ma": lambda c: mx.ar_to_ma(c, lags=5, d=1),
    "to_invertible": lambda c: mx.to_invertible(c),
    "from_invertible": lambda c: mx.from_invertible(c),
    "to_stationary": lambda c: mx.to_stationary(c),
    "from_stationary": lambda c: mx.from_stationary(c),
    "model_error": lambda c: mx.model_error(by_hand(c / 2, d=1), ma=c),
    "best_ar": lambda c: mx.best_ar(p=2, ma=c),
    "best_ma": lambda c: mx.best_ma(q=1, ar=c),
    "vector.simulate": lambda cs: mx.vector.simulate(key(), 9, ma=cs, ar=cs / 2),
    "vector.loglik": lambda ys, cs: mx.vector.loglik(ys, ma=cs, sigma2=1.0),
    "vector.forecast": lambda ys, cs: mx.vector.forecast(ys, mx.Fit(ma=cs), steps=2),
    "vector.autocovariances": lambda cs: mx.vector.autocovariances(ma=cs, lags=2),
    "vector.impulse_response": lambda cs: mx.vector.impulse_response(ar=cs, lags=2),
    "vector.ols": lambda ys: mx.vector.ols(ys, p=1),
    "vector.durbin": lambda ys: mx.vector.durbin(ys, q=1, ar_order=3),
    "vector.restricted": lambda ys: mx.vector.restricted(ys, q=1, ar_order=4),
    "vector.hannan_rissanen": lambda ys: mx.vector.hannan_rissanen(ys, q=1, ar_order=3),
    "vector.mle": lambda ys, cs: mx.vector.mle(ys, q=1, start=mx.Fit(ma=cs)),
}
HOST_FUNCTIONS = {"fit", "select", "auto", "backtest", "correlogram", "load_result", "vector.fit"}
HOST_FUNCTIONS |= {"study", "load_study", "grid", "on_host"}
SAMPLERS = {"normal", "skewed", "student_t"}


def line():
    return jax.make_mesh((4,), ("series",))


def place(arrays, mesh, *partition):
    return jax.device_put(arrays, NamedSharding(mesh, PartitionSpec(*partition)))


def arguments_of(call):
    return [BATCHES[name] for name in inspect.signature(call).parameters]


def with_gradient(call):
    """The call's results, and the gradient of their sum in all its arguments."""

    def total(*arrays):
        results = call(*arrays)
        parts = (results.ar, results.ma, results.mean) if isinstance(results, mx.Fit) else results
        return sum(x.sum() for x in jax.tree.leaves(parts) if x.dtype.kind == "f"), results

    return lambda *arrays: jax.grad(total, range(len(arrays)), has_aux=True)(*arrays)


def run_and_watch(function, *arrays):
    """Its results, and each communication between devices in its program."""
    compiled = jax.jit(function).lower(*arrays).compile()
    return compiled(*arrays), re.findall(r" (all-[a-z-]+|collective-\w+)\(", compiled.as_text())


def assert_same(results, expected):
    jax.tree.map(partial(assert_allclose, rtol=1e-7, atol=1e-8), results, expected)


def assert_sharded(results, mesh, *partition):
    sharding = NamedSharding(mesh, PartitionSpec(*partition))
    for leaf in jax.tree.leaves(results):
        assert leaf.size == 0 or leaf.sharding.is_equivalent_to(sharding, leaf.ndim)


def test_every_pure_function_has_a_call():
    names = {name: getattr(mx, name) for name in mx.__all__}
    names |= {f"vector.{name}": getattr(mx.vector, name) for name in mx.vector.__all__}
    functions = {name for name, value in names.items() if inspect.isfunction(value)}
    assert functions - HOST_FUNCTIONS - SAMPLERS == {name.split()[0] for name in CALLS}


@pytest.mark.parametrize("name", CALLS)
def test_values_and_gradients_stay_on_their_devices(name):
    function = with_gradient(CALLS[name])
    arrays = arguments_of(CALLS[name])
    sharded = place(arrays, line(), "series")
    results, communication = run_and_watch(function, *sharded)
    assert communication == []
    assert_sharded(results, line(), "series")
    assert_same(results, jax.jit(function)(*arrays))


@pytest.mark.parametrize("name", CALLS)
def test_every_function_traces_under_vmap_and_set_mesh(name):
    call = CALLS[name]
    sharded = place(arguments_of(call), line(), "series")
    mapped = jax.eval_shape(jax.vmap(call), *sharded)
    with jax.set_mesh(line()):
        direct = jax.eval_shape(lambda *arrays: call(*arrays), *sharded)
    for leaf in jax.tree.leaves((mapped, direct)):
        assert leaf.size == 0 or leaf.sharding.spec[0] == "series"


@pytest.mark.parametrize("name", ["burg", "forecast", "ma_to_ar", "confidence_intervals wald"])
def test_a_call_needs_no_jit(name):
    call = CALLS[name]
    arrays = arguments_of(call)
    sharded = place(arrays, line(), "series")
    values = call(*sharded), jax.vmap(call)(*sharded)
    with jax.set_mesh(line()):  # JAX needs this for any gradient outside `jit`
        gradient, _ = with_gradient(call)(*sharded)
    assert_sharded((values, gradient), line(), "series")
    assert_same((gradient, values[0]), jax.jit(with_gradient(call))(*arrays))


@pytest.mark.parametrize("transform", [jax.jit, lambda function: function], ids=["jit", "plain"])
def test_replications_may_be_mapped_over_sharded_keys(transform):
    def replicate(key):
        pair = mx.vector.simulate(key, 9, ma=examples.MA[:1])
        return BURG(mx.simulate(key, 30, ma=[0.5])).ar, pair

    keys = jax.random.split(key(), 8)
    found = transform(jax.vmap(replicate))(place(keys, line(), "series"))
    assert_sharded(found, line(), "series")
    assert_same(found, jax.vmap(replicate)(keys))


def test_a_sharded_fixed_value_may_stand_beside_a_plain_one():
    y, c = place((BATCHES["y"], BATCHES["c"]), line(), "series")
    fit = mx.mle(y, q=1, fixed={"ma1": c[:, 0], "mean": 2.0})
    assert_sharded(fit.loglik, line(), "series")
    assert_same(fit.loglik, mx.loglik(BATCHES["y"], ma=BATCHES["c"], mean=2.0))


def test_a_jax_without_our_primitives_rules_still_maps_over_a_mesh(monkeypatch):
    monkeypatch.setattr(portable, "_CAN_DEFER", False)
    function = with_gradient(jax.vmap(partial(mx.yule_walker, p=3)))
    found = jax.jit(function)(place(BATCHES["y"], line(), "series"))
    assert_same(found, jax.jit(function)(BATCHES["y"]))


@pytest.mark.parametrize(
    ("name", "gradient"), [("mle", "inside"), ("loglik", "inside"), ("loglik", "outside")]
)
def test_a_callers_vmap_needs_no_communication(name, gradient):
    call = CALLS[name]
    arrays = arguments_of(call)
    mapped = (
        jax.vmap(with_gradient(call)) if gradient == "inside" else with_gradient(jax.vmap(call))
    )
    results, communication = run_and_watch(mapped, *place(arrays, line(), "series"))
    assert communication == []
    assert_same(results, jax.jit(with_gradient(call))(*arrays))


@pytest.mark.parametrize("mapped", [False, True])
def test_a_shared_parameter_needs_only_its_sum(mapped):
    def total(ma, y):
        loglik = partial(mx.loglik, ma=ma, ar=[0.2])
        return (jax.vmap(loglik) if mapped else loglik)(y).sum()

    ma = np.array([0.3, 0.1])
    sharded = place(ma, line()), place(BATCHES["y"], line(), "series")
    gradient, communication = run_and_watch(jax.grad(total), *sharded)
    assert communication == ["all-reduce"]
    assert_same(gradient, jax.grad(total)(ma, BATCHES["y"]))


@pytest.mark.parametrize(
    ("partition", "mapped", "is_silent"),
    [
        (("a",), False, True),
        ((("a", "b"),), False, True),
        ((), False, True),
        (("a", "b"), False, False),  # time is sharded, so each series is gathered
        (("a",), True, False),
    ],
)
def test_a_mesh_of_two_axes(partition, mapped, is_silent):
    mesh = jax.make_mesh((2, 2), ("a", "b"))
    call = CALLS["durbin"]
    function = with_gradient(jax.vmap(call) if mapped else call)
    results, communication = run_and_watch(function, place(BATCHES["y"], mesh, *partition))
    assert communication == [] or not is_silent
    assert_sharded(results[1], mesh, *partition[:1])
    assert_same(results, jax.jit(with_gradient(call))(BATCHES["y"]))


def test_a_grid_of_series_by_parameters():
    mesh = jax.make_mesh((2, 2), ("a", "b"))
    y, ma = BATCHES["y"][:, None], BATCHES["c"][:6]

    def loglik(y, ma):
        return mx.loglik(y, ma=ma)

    values, communication = run_and_watch(loglik, place(y, mesh, "a"), place(ma, mesh, "b"))
    assert communication == []
    assert_sharded(values, mesh, "a", "b")
    assert_same(values, loglik(y, ma))


def test_an_automatic_mesh_and_a_callers_shard_map_give_the_same_numbers():
    function = with_gradient(CALLS["mle"])
    expected = jax.jit(function)(BATCHES["y"])
    automatic = jax.make_mesh((4,), ("series",), axis_types=(AxisType.Auto,))
    assert_same(jax.jit(function)(place(BATCHES["y"], automatic, "series")), expected)
    series = PartitionSpec("series")
    own = jax.shard_map(function, mesh=line(), in_specs=series, out_specs=series, check_vma=False)
    assert_same(jax.jit(own)(place(BATCHES["y"], line(), "series")), expected)


def test_a_mesh_does_not_keep_a_card_from_its_command_buffers():
    with jax.set_mesh(line()):
        assert command_buffers.are_accepted.__wrapped__(jax.devices()[1])


def test_an_accelerators_path_in_float32():
    y = BATCHES["y"].astype(np.float32)
    with jax.enable_x64(False), tracing_for(ACCELERATOR):
        fit, communication = run_and_watch(CALLS["mle"], place(y, line(), "series"))
    assert communication == []
    assert_allclose(fit.ma, CALLS["mle"](BATCHES["y"]).ma, atol=5e-3)


def test_host_functions_take_sharded_data_under_a_mesh():
    def results(y):
        study = mx.study({"burg": BURG}, ar=[0.5], n_obs=20, reps=8)
        fit = mx.fit(y, (1, 0, 0), method="burg")
        drawn = study.series(0, 1), fit.simulate(2, paths=3)
        return fit.ar, fit.forecast(2).mean, study.to_frame().bias.to_numpy(), drawn

    with jax.set_mesh(line()):
        under_a_mesh = results(place(BATCHES["y"], line(), "series"))
    assert_same(under_a_mesh, results(BATCHES["y"]))
