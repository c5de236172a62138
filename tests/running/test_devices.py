"""Host functions follow the default device, and go on when its memory runs out."""

import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose

import maest_jax as mx
from maest_jax._machinery.targets import ACCELERATOR, Target, target_of
from maest_jax._running import devices, executables

Y = reference.arma(np.random.default_rng(1), (40, 60), [0.5])
DAMPED = {"damped": lambda y: mx.Fit(ma=y[:1] * y[1:2])}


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


@pytest.mark.slow
@pytest.mark.parametrize(("processes", "allowed"), [(5, 60_000), (1, 9_000)])
def test_a_tile_is_halved_until_the_compiler_says_that_it_fits(monkeypatch, processes, allowed):
    design = {"ma": np.linspace(0, 0.8, processes)[:, None], "n_obs": 50, "reps": 37}
    run = partial(mx.study, DAMPED, **design, keep_estimates=True, progress=False)
    whole = run()
    sizes = []
    needed_memory = executables.needed_memory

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


def test_a_device_without_float64_is_refused_with_a_way_out(monkeypatch):
    monkeypatch.setattr(devices, "_WITHOUT_FLOAT64", ("cpu",))
    with pytest.raises(ValueError, match=r"computes in float64.*default_device\('cpu'\)"):
        mx.fit(Y, (2, 0, 0), method="yule_walker")
    study = mx.study(DAMPED, ma=[0.5], n_obs=5, reps=4, dtype="float32")
    assert np.isfinite(study.to_frame().efficiency).all()


class Card:
    def __init__(self, platform, limit=None):
        self.platform = platform
        self.limit = limit

    def memory_stats(self):
        return None if self.limit is None else {"bytes_limit": self.limit}


@pytest.mark.parametrize("platform", ["tpu", "METAL", "mps"])
def test_the_platforms_that_lack_float64(platform):
    with pytest.raises(ValueError, match="computes in float64"):
        devices.require_float64(Card(platform))


@pytest.mark.parametrize("limit", [0, None])
def test_a_card_that_reports_no_limit_has_an_ordinary_one(limit):
    assert target_of(Card("gpu", limit)).memory == ACCELERATOR.memory


def test_running_out_of_memory_halves_the_chunk(monkeypatch):
    fit = partial(mx.fit, Y, (2, 0, 0), method="yule_walker")
    expected = fit().ar
    run = executables._Executable._run
    tried = []
    most = 0

    def on_a_small_card(self, function, args, small):
        tried.append(len(args[0]))
        if tried[-1] > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return run(self, function, args, small)

    monkeypatch.setenv("MAEST_JAX_WORKERS", "1")
    monkeypatch.setattr(executables._Executable, "_run", on_a_small_card)
    with pytest.raises(MemoryError, match="one series at a time"):
        fit()
    most = 9
    tried[:] = []
    assert_allclose(fit().ar, expected, atol=1e-12)
    assert tried == [64, 32, 16] + [8] * 5
    most = 64
    tried[:] = []
    fit()
    assert tried == [64]


def test_a_shortage_passes_within_a_job_too(monkeypatch):
    run = executables._Executable._run
    failures = ["RESOURCE_EXHAUSTED: Out of memory"]

    def failing_once(self, *arguments):
        if failures:
            raise jax.errors.JaxRuntimeError(failures.pop())
        return run(self, *arguments)

    monkeypatch.setattr(executables._Executable, "_run", failing_once)
    monkeypatch.setattr(executables, "_SHORTAGE_SECONDS", 0)
    with pytest.raises(MemoryError):
        executables.call("negative", jax.numpy.negative, np.ones(1))
    assert executables.call("negative", jax.numpy.negative, np.ones(1)) == -1


@pytest.mark.parametrize("job", ["fit", "study"])
def test_a_shortage_in_a_transfer_halves_the_work(job, monkeypatch):
    def results():
        if job == "fit":
            return mx.fit(Y, (2, 0, 0), method="yule_walker").ar
        return mx.study(DAMPED, ma=[0.5], n_obs=5, reps=4).to_frame().bias

    expected = results()
    device_put = jax.device_put
    failures = ["RESOURCE_EXHAUSTED: Out of memory"]

    def failing_once(*arguments):
        if failures:
            raise jax.errors.JaxRuntimeError(failures.pop())
        return device_put(*arguments)

    monkeypatch.setattr(jax, "device_put", failing_once)
    assert_allclose(results(), expected, atol=1e-12)
    assert not failures


@pytest.mark.slow
def test_ragged_series_and_gaps_on_an_accelerators_path(monkeypatch):
    data = [Y[0], Y[1, :33], np.where(np.arange(60) == 7, np.nan, Y[2])]
    fit = partial(mx.fit, data, (0, 0, 0), include_mean=True)
    expected = fit()
    conditional = mx.fit(data[:2], (0, 0, 2), method="css")
    monkeypatch.setattr(executables, "target_of", lambda device: Target(False, 1 << 30))
    assert_allclose(fit().loglik, expected.loglik, atol=1e-8)
    assert_allclose(mx.fit(data[:2], (0, 0, 2), method="css").ma, conditional.ma, atol=1e-7)
