"""The code path follows the device, host functions follow the default one, and memory runs out."""

import os
import re
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._check import cases
from maest_jax._cli.main import main
from maest_jax._machinery import batching, portable, targets
from maest_jax._machinery.compiling import compiled
from maest_jax._machinery.targets import ACCELERATOR, CPU, Target, on_cpu, tracing_for
from maest_jax._running import executables

Y = reference.arma(np.random.default_rng(1), (40, 60), [0.5])
SPEC = jax.ShapeDtypeStruct((4096, 120), np.float32)


def exported(function, platform):
    return jax.export.export(jax.jit(function), platforms=[platform])(SPEC).mlir_module()


@pytest.fixture
def expecting_an_accelerator(monkeypatch):
    """As on a machine with a GPU, so that the CPU's path is the deferred one."""
    monkeypatch.setattr(portable, "target", lambda: ACCELERATOR)
    jax.clear_caches()
    yield
    jax.clear_caches()


def test_only_the_path_that_is_lowered_is_traced():
    traced = []

    @compiled()
    def marked(y):
        traced.append(on_cpu())
        return jnp.sin(y) if on_cpu() else jnp.tanh(y)

    on_the_cpu = exported(jax.grad(lambda y: jax.vmap(marked)(y).sum()), "cpu")
    assert traced == [True]
    on_cuda = exported(marked, "cuda")
    assert ("cosine" in on_the_cpu, "tanh" in on_the_cpu) == (True, False)
    assert ("sine" in on_cuda, "tanh" in on_cuda) == (False, True)


def test_an_export_for_cuda_has_the_accelerators_loops():
    def loops(platform):
        return exported(lambda y: mx.durbin(y, q=2).ma, platform).count("stablehlo.while")

    from_the_cpu = loops("cuda")
    with tracing_for(ACCELERATOR):
        assert from_the_cpu == loops("cuda")
    assert from_the_cpu != loops("cpu")


def fitted(y):
    fit = mx.yule_walker(y, p=2)
    return jnp.where(fit.ok, jnp.sum(fit.ar**2, axis=-1), 0)


@pytest.mark.parametrize(
    "use",
    [
        jax.vmap(jax.value_and_grad(fitted)),
        jax.grad(lambda y: jax.vmap(fitted, 1)(y.T).sum()),
        lambda y: jax.jvp(fitted, (y,), (y[::-1],)),
        lambda y: jax.hessian(fitted)(y[0]),
    ],
)
def test_a_deferred_path_takes_every_transformation(use, expecting_an_accelerator):
    with tracing_for(CPU):
        expected = jax.jit(use)(Y[:3, :12])
    assert "deferred" in str(jax.make_jaxpr(use)(Y[:3, :12]))
    jax.tree.map(partial(assert_allclose, atol=1e-12), jax.jit(use)(Y[:3, :12]), expected)


def test_an_estimator_may_close_over_a_tracer(expecting_an_accelerator):
    def bias(weight):
        def estimator(y):
            return mx.Fit(ma=weight * y[:1] ** 2)

        return mx.monte_carlo(jax.random.key(0), estimator, n_obs=2, reps=3, ma=[0.0]).bias[0]

    value, slope = jax.jit(jax.value_and_grad(bias))(2.0)
    assert value > 0
    assert_allclose(slope, value / 2)


def test_concrete_arguments_choose_their_own_devices_path(monkeypatch):
    class Card:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 40 << 30}

    marked = compiled()(lambda x: x + int(on_cpu()))
    committed = jax.device_put(0.0, jax.devices()[0])
    monkeypatch.setattr(targets, "default_devices", lambda card=Card(): [card])  # noqa: B008
    assert (marked(committed), marked(0.0)) == (1, 0)
    assert 40 << 30 > 100 * 400 * batching.chunk_size(400, batching.STREAMING) > 4 << 30


@pytest.mark.slow
def test_host_functions_use_the_default_device():
    script = """
from functools import partial
import jax, numpy as np, maest_jax as mx
from maest_jax._running import executables
y = np.random.default_rng(0).standard_normal((600, 40))
with jax.default_device(jax.devices()[2]):
    mx.fit(y, (1, 0, 0), method="burg").forecast(1)
    mx.study({"a": partial(mx.burg, p=1)}, ar=[[0.5]], n_obs=20, reps=40, chunk_size=5)
    mx.vector.fit(y[:2].T, q=1, method="durbin")
assert {key[1] for key in executables._executables} == {jax.devices()[2]}
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, "-c", script], check=True, env=environment)


DAMPED = {"damped": lambda y: mx.Fit(ma=y[:1] * y[1:2])}


@pytest.mark.parametrize(("processes", "allowed"), [(5, 60_000), (1, 9_000)])
def test_a_tile_is_halved_until_the_compiler_says_that_it_fits(monkeypatch, processes, allowed):
    design = {"ma": np.linspace(0, 0.8, processes)[:, None], "n_obs": 50, "reps": 37}
    run = partial(mx.study, DAMPED, **design, keep_estimates=True, progress=False)
    whole, sizes, needed_memory = run(), [], executables.needed_memory

    def watched(compiled):
        sizes.append(needed_memory(compiled))
        return sizes[-1]

    monkeypatch.setattr(executables, "target_of", lambda device: ACCELERATOR)
    monkeypatch.setattr(executables, "allowed_memory", lambda target: allowed)
    monkeypatch.setattr(executables, "needed_memory", watched)
    halved = run()
    assert sizes[0] > allowed >= sizes[-1]
    pd.testing.assert_frame_equal(halved.to_frame(), whole.to_frame(), rtol=1e-10)
    pd.testing.assert_frame_equal(halved.estimates("damped"), whole.estimates("damped"))


def test_running_out_of_memory_halves_the_chunk(monkeypatch):
    fit = partial(mx.fit, Y, (2, 0, 0), method="yule_walker")
    expected, run, tried, most = fit().ar, executables._Executable._run, [], 0

    def on_a_small_card(self, function, args, small):
        tried.append(len(args[0]))
        if tried[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run(self, function, args, small)

    monkeypatch.setenv("MAEST_JAX_WORKERS", "1")
    monkeypatch.setattr(executables._Executable, "_run", on_a_small_card)
    with pytest.raises(MemoryError, match="one series at a time"):
        fit()
    most, tried[:] = 9, []
    assert_allclose(fit().ar, expected, atol=1e-12)
    assert tried == [64, 32, 16] + [8] * 5
    executables.forget_shortages()


@pytest.mark.slow
def test_ragged_series_and_gaps_on_an_accelerators_path(monkeypatch):
    data = [Y[0], Y[1, :33], np.where(np.arange(60) == 7, np.nan, Y[2])]
    fit = partial(mx.fit, data, (0, 0, 0), include_mean=True)
    expected, conditional = fit(), mx.fit(data[:2], (0, 0, 2), method="css")
    monkeypatch.setattr(executables, "target_of", lambda device: Target(False, 1 << 30))
    assert_allclose(fit().loglik, expected.loglik, atol=1e-8)
    assert_allclose(mx.fit(data[:2], (0, 0, 2), method="css").ma, conditional.ma, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in cases.CASES if "loglik" not in name])
def test_gradients_export_for_cuda_in_full_precision(name):
    def total(y):
        case = cases.CASES[name]
        return case.function(y.reshape(-1, 60, 2) if case.is_vector else y).ma.sum()

    text = exported(jax.value_and_grad(total), "cuda")
    called = set(re.findall(r"custom_call @(\w+)", text))
    assert all(re.match(r"cusolver_potrf|cu_threefry", target) for target in called), called
    assert all("HIGHEST" in line for line in text.splitlines() if "stablehlo.dot_general" in line)


def test_check_reports_agreement_and_fails_on_a_mismatch(monkeypatch, capsys):
    command = ["check", "--only", "yule_walker", "--series", "8"]
    assert main(command) == 0
    assert re.search(
        r"Devices: cpu.*float64.*ok.*float32.*ok.*agrees", capsys.readouterr().out, re.S
    )
    case = cases.CASES["yule_walker"]
    wrong = case._replace(function=lambda y: case.function(y.at[:, 0].set(0)))
    monkeypatch.setitem(cases.CASES, "yule_walker", wrong)
    assert main(command) == 1
    assert "MISMATCH" in capsys.readouterr().out
    assert main(["check", "--only", "nothing"]) == 2


@pytest.mark.slow
def test_the_whole_check_passes():
    subprocess.run([sys.executable, "-m", "maest_jax", "check", "--series", "8"], check=True)
