"""Tiles suit the devices that will run them, keep them all busy, and reach a checkpoint in time."""

import collections
from functools import partial

import jax
import numpy as np
import pytest
from examples import two_workers
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import maest_jax as mx
from maest_jax._machinery import targets
from maest_jax._machinery.targets import on_cpu
from maest_jax._running import devices, executables
from maest_jax._running.devices import current_device
from maest_jax._study import running

pytestmark = pytest.mark.devices

# The second value says which path was taken.
ESTIMATORS = {"own": lambda y: {"mean": y.mean(), "on a CPU's path": 0 * y[0] + int(on_cpu())}}
# The series are as long as their tiles are sized for, but cheap to draw.
DESIGN = {"generate": lambda key: jax.random.normal(key) * np.ones(100), "progress": False}


@pytest.fixture
def large_cards(monkeypatch):
    monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator")
    monkeypatch.setattr(targets, "_memory_of", lambda device: 60 << 30)


@pytest.fixture
def tiles(monkeypatch):
    """A list that gains the size and the device of each tile that is computed here."""
    computed = []
    compute = running.run_task

    def recorded(task):
        computed.append((task.tile.size, current_device()))
        return compute(task)

    monkeypatch.setattr(running, "run_task", recorded)
    return computed


def pieces_in(folder):
    return len(list(folder.glob("piece-*")))


def test_a_study_that_one_card_could_hold_is_shared_by_all(large_cards, tiles):
    study = mx.study(ESTIMATORS, **DESIGN, reps=1_000_000)
    shares = collections.Counter()
    for size, device in tiles:
        shares[device] += size
    assert shares == dict.fromkeys(jax.devices(), 250_000)
    assert study.to_frame().average.iloc[1] == 0


@pytest.mark.parametrize("seconds", [1e-6, 0.01, 0.1])
def test_a_tile_takes_at_most_a_minute(seconds, large_cards, tiles, monkeypatch, tmp_path):
    """Two tiles share a card. Their time is made up here, but the trial runs."""
    trial = running.seconds_a_series
    monkeypatch.setattr(running, "seconds_a_series", lambda task: (trial(task) > 0) * seconds)
    mx.study(ESTIMATORS, **DESIGN, reps=80_000, checkpoint=tmp_path)
    size = max(size for size, _ in tiles)
    assert pieces_in(tmp_path) == len(tiles) >= 8
    assert 2 * size * seconds <= 60
    assert 2 * size * seconds > 29 or len(tiles) == 8


def test_a_checkpoint_from_cards_goes_on_with_a_cpu(large_cards, monkeypatch, tmp_path):
    run = partial(mx.study, {"mean": lambda y: y.mean()}, **DESIGN, reps=80_000)
    expected = run(checkpoint=tmp_path).to_frame()
    for name in ("study.npz", "piece-00000003.npz"):
        (tmp_path / name).unlink()
    monkeypatch.delenv("MAEST_JAX_TARGET")
    assert_frame_equal(run(checkpoint=tmp_path).to_frame(), expected, rtol=1e-9)


def test_each_device_compiles_each_program_once(monkeypatch):
    compiled = collections.Counter()
    obtain = executables._Executable._obtain

    def counted(self, *arguments):
        compiled[self.device] += 1
        return obtain(self, *arguments)

    def most_on_a_device():
        executables._executables.clear()
        compiled.clear()
        estimators = {str(lag): lambda y, lag=lag: lag * y[lag] for lag in range(3)}
        mx.study(estimators, **DESIGN, reps=4000, chunk_size=50)
        return max(compiled.values())

    monkeypatch.setattr(executables._Executable, "_obtain", counted)
    with jax.default_device(jax.devices()[0]):
        programs = most_on_a_device()
    monkeypatch.setattr(executables, "_MOST_EXECUTABLES", programs)
    assert most_on_a_device() == programs
    assert len(compiled) == 4


def test_worker_threads_size_their_blocks_for_the_callers_device(monkeypatch):
    """The first device is a large card, and the others are CPUs."""
    card, cpu = jax.devices()[:2]
    target_of = targets.target_of
    asked = set()

    def mixed(device):
        asked.add(device)
        return targets.ACCELERATOR if device == card else target_of(device)

    monkeypatch.setattr(targets, "target_of", mixed)
    with jax.default_device(cpu):
        mx.study({"burg": partial(mx.burg, p=1)}, ar=[0.5], n_obs=[20, 30], reps=40, chunk_size=10)
    assert asked == {cpu}


@pytest.mark.filterwarnings("ignore")  # Dask's own
@pytest.mark.parametrize("where", ["workers", "client"])
def test_tiles_and_paths_are_those_of_the_workers(where, monkeypatch, tmp_path):
    """The setting reaches the workers from the client too."""
    run = partial(mx.study, ESTIMATORS, **DESIGN, reps=80_000)
    y = np.random.default_rng(0).standard_normal((300, 30))
    fit = partial(mx.fit, y, (1, 0, 0), method="yule_walker")
    here = run(checkpoint=tmp_path / "here").to_frame().average
    expected = fit().ar
    forced = "accelerator" * (where == "workers")
    with two_workers(MAEST_JAX_TARGET=forced, JAX_NUM_CPU_DEVICES="1") as client:
        monkeypatch.setenv("MAEST_JAX_TARGET", "accelerator" * (where == "client"))
        there = run(checkpoint=tmp_path / "there", executor=client).to_frame().average
        assert_allclose(fit(executor=client).ar, expected, atol=1e-12)
    assert_allclose([here, there], [[here[0], 1], [here[0], 0]], atol=1e-12)
    assert pieces_in(tmp_path / "here") > pieces_in(tmp_path / "there") == 4


@pytest.mark.filterwarnings("ignore")
def test_a_client_with_a_card_gives_workers_without_one_small_tiles(monkeypatch, tmp_path):
    with two_workers(JAX_NUM_CPU_DEVICES="1") as client:
        monkeypatch.setattr(targets, "target_of", lambda device: targets.ACCELERATOR)
        monkeypatch.setattr(devices, "target_of", lambda device: targets.ACCELERATOR)
        study = mx.study(ESTIMATORS, **DESIGN, reps=80_000, checkpoint=tmp_path, executor=client)
    assert study.to_frame().average.iloc[1] == 1
    assert pieces_in(tmp_path) > 8
