"""Several devices, a killed process, and a real local cluster."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from examples import two_workers
from pandas.testing import assert_frame_equal

import maest_jax as mx
from maest_jax._running import executables
from maest_jax._running.clusters import wait_on_cluster

pytestmark = pytest.mark.slow
ESTIMATORS = {"ar": partial(mx.yule_walker, p=1)}
DESIGN = {"ar": [[0.2], [0.8]], "n_obs": 50, "reps": 6000, "chunk_size": 40, "progress": False}
PREAMBLE = f"""
import sys, functools, jax, numpy as np, maest_jax as mx
def study(**options):
    return mx.study({{"ar": functools.partial(mx.yule_walker, p=1)}}, **{DESIGN!r}, **options)
"""


@pytest.fixture(scope="module")
def expected():
    return mx.study(ESTIMATORS, **DESIGN).to_frame()


def wait_for_pieces(folder, count):
    deadline = time.monotonic() + 180
    while len(list(folder.glob("piece-*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def test_threads_that_wait_on_slow_transfers_all_get_their_results():
    class SlowToSend:
        def __init__(self, number):
            self.number = number

        def __reduce__(self):
            time.sleep(0.15)
            return int, (self.number,)

    def one(number):
        return wait_on_cluster(client, client.submit(SlowToSend, number, pure=False))

    with two_workers() as client, ThreadPoolExecutor(16) as threads:
        assert list(threads.map(one, range(32))) == list(range(32))


def test_work_spreads_over_devices_in_float64_whatever_the_global_setting(expected, tmp_path):
    script = """
from maest_jax._running import executables
def used():
    found = {signature[1] for signature in executables._executables}
    executables._executables.clear()
    return len(found)
study().save(sys.argv[1])
assert used() == 3
y = np.random.default_rng(0).standard_normal((3000, 30))
result = mx.fit(y, (1, 0, 0), method="yule_walker", include_mean=False)
assert used() > 1
expected = np.sum(y[:, 1:] * y[:, :-1], 1) / np.sum(y * y, 1)
np.testing.assert_allclose(result.ar[:, 0], expected, rtol=0, atol=1e-14)
assert not jax.config.jax_enable_x64
rows = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), "rows"), jax.P("rows"))
sharded = mx.burg(jax.device_put(y, rows), p=14)
np.testing.assert_allclose(sharded.ar, mx.burg(y, p=14).ar, atol=1e-5)
"""
    command = [sys.executable, "-c", PREAMBLE + script, tmp_path / "study"]
    subprocess.run(command, check=True, env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"}, timeout=300)
    assert_frame_equal(mx.load_study(tmp_path / "study").to_frame(), expected, rtol=1e-10)


def test_a_killed_study_resumes(expected, tmp_path):
    command = [sys.executable, "-c", PREAMBLE + "study(checkpoint=sys.argv[1])", tmp_path]
    with subprocess.Popen(command) as process:
        try:
            wait_for_pieces(tmp_path, 5)
        finally:
            process.kill()
    assert not (tmp_path / "study.npz").exists()
    resumed = mx.study(ESTIMATORS, checkpoint=tmp_path, **DESIGN)
    assert_frame_equal(resumed.to_frame(), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore")  # Dask's own, about the worker that dies
def test_panels_on_a_cluster_that_loses_a_worker_give_the_local_results(rng):
    y = rng.standard_normal((200, 40)).cumsum(axis=1)
    calls = [
        partial(mx.auto, y, p=0, q=1),
        partial(mx.select, y[:3], 1, 0, 1, effort=0),
        partial(mx.fit, y, (2, 1, 0), method="burg"),
        partial(mx.backtest, y, partial(mx.fit, order=(0, 1, 0)), 2, 2),
    ]
    with two_workers() as client:
        pids = client.run(os.getpid)
        killed = []

        def kill():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                busy = [worker for worker, tasks in client.processing().items() if tasks]
                killed.extend(busy[:1])
            os.kill(pids[killed[0]], signal.SIGKILL)

        killer = threading.Thread(target=kill)
        before = set(executables._executables)
        killer.start()
        remote = [call(executor=client).to_frame() for call in calls]
        killer.join()
    assert killed
    assert set(executables._executables) == before
    for call, frame in zip(calls, remote, strict=True):
        assert_frame_equal(frame, call().to_frame(), atol=1e-8)


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_survives_losing_a_worker(expected, tmp_path):
    with two_workers() as client:
        victim = next(iter(client.run(os.getpid).values()))
        done_at_the_kill = []

        def kill():
            wait_for_pieces(tmp_path, 5)
            os.kill(victim, signal.SIGKILL)
            done_at_the_kill.append(len(list(tmp_path.glob("piece-*"))))

        killer = threading.Thread(target=kill)
        killer.start()
        result = mx.study(ESTIMATORS, executor=client, checkpoint=tmp_path, **DESIGN)
        killer.join()
        compilations = client.run(
            lambda: len(getattr(sys.modules.get(executables.__name__), "_executables", ()))
        )
    assert done_at_the_kill[0] < 300
    # Drawing, the estimator, the truth's twin, the measures and the tallies: once each.
    assert max(compilations.values()) == 5
    assert_frame_equal(result.to_frame(), expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore")
def test_a_users_study_on_a_cluster_gives_the_local_results():
    def fragile(y, key):
        return 1 / int(y[0] > -1) * np.random.default_rng(key).random()

    design = {
        "estimators": {"own": lambda y: mx.burg(y[1:], p=1), "host": mx.on_host(fragile)},
        "generate": lambda key, n_obs, rho: mx.simulate(key, n_obs, ar=[rho]),
        "factors": {"n_obs": [20, 30], "rho": [0.0, 0.5]},
        "truth": lambda rho: {"ar": rho},
        "reps": 50,
        "chunk_size": 20,
    }
    with two_workers() as client:
        remote = mx.study(**design, executor=client)
    local = mx.study(**design)
    assert_frame_equal(remote.to_frame(), local.to_frame(), rtol=1e-10)
    assert_frame_equal(remote.errors(), local.errors())
    assert len(local.errors()) == 4


def test_the_processes_of_jax_distributed_are_pointed_to_dask(tmp_path):
    script = """
import warnings
from maest_jax._study.claim import claim
address, number, folder = sys.argv[1:]
jax.distributed.initialize(address, 2, int(number), coordinator_bind_address=address)
with warnings.catch_warnings(record=True) as caught:
    study()
assert "Dask" in str(caught[0].message)
with claim(folder + number), warnings.catch_warnings(action="ignore"):
    try:
        study(checkpoint=folder + number)
    except ValueError as error:
        print(error)
"""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-c", PREAMBLE + script, address]

    def run(number):
        return subprocess.check_output([*command, number, tmp_path / "own"], text=True, timeout=300)

    with ThreadPoolExecutor(2) as threads:
        for printed in threads.map(run, "01"):
            assert "Another study is running" in printed
            assert "Dask worker for each card" in printed
