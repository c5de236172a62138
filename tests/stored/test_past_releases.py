"""What past releases stored still opens, and their unfinished studies go on."""

import importlib
import inspect
import io
import pickle
import runpy
import shutil
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from examples import record_tiles
from numpy.testing import assert_allclose, assert_equal
from pandas.testing import assert_frame_equal

import maest_jax as mx
from maest_jax._study import checkpoint, verifying

STORED = Path(__file__).parent
MAKE = runpy.run_path(str(STORED / "make.py"))
YULE_WALKER = partial(mx.yule_walker, p=1)
SMALL = {"ar": [0.2], "n_obs": 30, "reps": 40, "seed": 3, "chunk_size": 16}


def shifted(by):
    def estimator(y):
        fit = YULE_WALKER(y)
        return fit.replace(ar=fit.ar + by)

    return {"ar": estimator}


def assert_same_table(text, expected):
    now, was = (pd.read_csv(io.StringIO(table)) for table in (text, expected))
    assert_frame_equal(now[list(was)], was, rtol=1e-7)


def test_format_1_still_opens_and_resumes(tmp_path):
    expected = pd.read_csv(STORED / "format-1" / "expected.csv")
    assert_allclose(mx.load_study(STORED / "format-1").to_frame()[list(expected)], expected)
    folder = shutil.copytree(STORED / "format-1", tmp_path / "copy")
    (folder / "piece-00000001.npz").unlink()
    resumed = mx.study({"ar": YULE_WALKER}, checkpoint=folder, keep_estimates=True, **SMALL)
    assert_allclose(resumed.to_frame()[list(expected)], expected)


@pytest.mark.heavy
@pytest.mark.parametrize("release", ["0.1.0", pytest.param("e279067", marks=pytest.mark.slow)])
def test_a_checkpoint_of_a_past_release_goes_on(release, tmp_path, monkeypatch):
    folder = shutil.copytree(STORED / release / "checkpoint", tmp_path / "copy")
    computed = record_tiles(monkeypatch)
    resumed = mx.study(MAKE["ESTIMATORS"], checkpoint=folder, **MAKE["DESIGN"]).to_frame()
    expected = pd.read_csv(STORED / release / "checkpoint.csv")
    assert sorted(computed) == [0, 1, 3]  # the first is the check
    # Some of css's fits were rounding errors, where its sum of squares has no minimum.
    same = (resumed["estimator"] != "css").to_numpy()
    assert_allclose(resumed[list(expected)][same], expected[same], atol=1e-6)
    assert np.all((np.abs(resumed["bias"] - expected["bias"]) < resumed["bias_mcse"])[~same])


def test_a_checkpoint_outlives_a_retuning_but_not_a_users_edit(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "engine_fingerprint", lambda: "an earlier release")
        first = mx.study(shifted(0), checkpoint=tmp_path, **SMALL).to_frame()
    assert_frame_equal(mx.study(shifted(1e-3), checkpoint=tmp_path, **SMALL).to_frame(), first)
    with pytest.raises(ValueError, match="the estimator 'ar' now gives"):
        mx.study(shifted(0.2), checkpoint=tmp_path, **SMALL)
    monkeypatch.setattr(verifying, "_is_ours_alone", lambda *_: True)
    with pytest.warns(UserWarning, match="begun by another release"):
        retuned = mx.study(shifted(0.2), checkpoint=tmp_path, **SMALL)
    assert_frame_equal(retuned.to_frame(), first)


@pytest.mark.parametrize("release", ["0.1.0", "1cf91cc", "e279067"])
@pytest.mark.parametrize("name", ["seasonal", "selected", "closed form", "vector"])
def test_a_pickled_result_works(name, release):
    result, expected = pickle.loads((STORED / release / "results.pickle").read_bytes())[name]
    found = MAKE["reports"](result)
    assert set(found.pop("summary").splitlines()) >= set(expected["summary"].splitlines())
    for report, text in found.items():
        assert_same_table(text, expected[report])


@pytest.mark.parametrize("name", ["regression", "selected", "automatic"])
def test_a_result_in_format_1_opens(name):
    reports = runpy.run_path(str(STORED / "make_result.py"))["reports"]
    for file, text in reports(name, mx.load_result(STORED / "result-1" / f"{name}.npz")).items():
        was = pd.read_csv(STORED / "result-1" / file)
        assert_frame_equal(pd.read_csv(io.StringIO(text))[list(was)], was, rtol=1e-7)


@pytest.mark.slow
def test_a_vector_result_in_format_1_opens():
    reports = runpy.run_path(str(STORED / "make_vector_result.py"))["reports"]
    for file, text in reports(mx.load_result(STORED / "vector-result-1" / "result.npz")).items():
        was = pd.read_csv(STORED / "vector-result-1" / file)
        assert_frame_equal(pd.read_csv(io.StringIO(text))[list(was)], was, rtol=1e-7)


@pytest.mark.parametrize("release", ["1cf91cc", "e279067"])
@pytest.mark.parametrize("name", ["regression", "selected", "automatic"])
def test_a_pickled_result_with_regressors_or_chosen_orders_works(name, release):
    reports = runpy.run_path(str(STORED / "make_result.py"))["reports"]
    result, expected = pickle.loads((STORED / release / "saved-results.pickle").read_bytes())[name]
    saved = map(mx.load_result, (STORED / release).glob(f"result-{name}.npz"))
    for own in (result, *saved):
        for file, text in reports(name, own).items():
            assert_same_table(text, expected[file])


def test_a_pickled_object_of_every_other_class_holds_what_it_held():
    contents = runpy.run_path(str(STORED / "make_objects.py"))["contents"]
    stored = pickle.loads((STORED / "e279067" / "objects.pickle").read_bytes())
    for value, was in stored.values():
        now = contents(value)
        if isinstance(was, dict):
            assert_equal({name: now[name] for name in was}, was)
        elif hasattr(value, "to_frame"):
            assert_same_table(now, was)
        else:
            assert set(now.splitlines()) >= set(was.splitlines())
    assert stored["fit"][0].period == 4
    assert np.isfinite(stored["backtest"][0].scores().select_dtypes("number")).all(axis=None)


def test_the_pure_functions_results_are_found_where_the_first_release_had_them():
    assert pickle.loads(b"cmaest_jax._estimators.forecast\nPrediction\n.") is mx.Prediction
    assert pickle.loads(b"cmaest_jax._estimators.monte_carlo\nMonteCarlo\n.") is mx.MonteCarlo


def test_the_old_module_names_are_modules():
    """Hypothesis, for one, hashes all that is in `sys.modules`."""
    importlib.import_module("maest_jax._host")
    old = [module for name, module in sys.modules.items() if name.startswith("maest_jax._host.")]
    assert old
    assert all(map(inspect.ismodule, old))
