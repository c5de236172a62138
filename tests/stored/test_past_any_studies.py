"""Stored studies with a generator of their own, host functions, seasons or a VARMA process."""

import io
import pickle
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import maest_jax as mx

STORED = Path(__file__).parent
MAKE = runpy.run_path(str(STORED / "make_any_studies.py"))

pytestmark = [
    pytest.mark.parametrize("release", ["e279067"]),
    pytest.mark.parametrize("name", MAKE["STUDIES"]),
]


def pickled(release, name):
    return pickle.loads((STORED / release / "any-studies.pickle").read_bytes())[name]


def assert_reports(study, expected, tolerance):
    for report, text in MAKE["reports"](study).items():
        now, was = (pd.read_csv(io.StringIO(table)) for table in (text, expected[report]))
        assert_frame_equal(now[list(was)], was, rtol=tolerance, atol=tolerance)


def test_a_saved_or_pickled_study_opens_whole(release, name):
    study, expected = pickled(release, name)
    for own in (study, mx.load_study(STORED / release / f"{name}.npz")):
        assert_reports(own, expected, 1e-12)


@pytest.mark.heavy
@pytest.mark.filterwarnings("ignore:The estimator 'host' raised")
def test_a_checkpoint_that_was_interrupted_as_it_grew_resumes(release, name, tmp_path):
    folder = shutil.copytree(STORED / release / name, tmp_path / "copy")
    resumed = MAKE["run"](name, MAKE["REPS"], folder)
    assert_reports(resumed, pickled(release, name)[1], 1e-4 if name == "single" else 1e-6)
