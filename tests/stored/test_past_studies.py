"""The studies that each release saved, pickled or left unfinished."""

import io
import pickle
import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import maest_jax as mx

STORED = Path(__file__).parent
MAKE = runpy.run_path(str(STORED / "make_studies.py"))
FORMAT_1 = "0.1.0", "1cf91cc"

pytestmark = [
    pytest.mark.parametrize("release", ["0.1.0", "1cf91cc", "e279067"]),
    pytest.mark.parametrize("name", ["scalar", "vector"]),
]


def pickled(release, name):
    return pickle.loads((STORED / release / "studies.pickle").read_bytes())[name]


def assert_reports(study, expected):
    """Every row and column is still there, in its place."""
    for report, text in MAKE["reports"](study).items():
        now, was = (pd.read_csv(io.StringIO(table)) for table in (text, expected[report]))
        if report == "frame":
            assert list(now)[: was.shape[1]] == list(was)
        assert_frame_equal(now[list(was)], was, rtol=1e-7, atol=1e-12)


def test_a_saved_or_pickled_study_opens_whole(release, name, tmp_path):
    study, expected, series = pickled(release, name)
    study.save(tmp_path / "again")
    for own in (study, *map(mx.load_study, (STORED / release / f"{name}.npz", tmp_path / "again"))):
        assert_reports(own, expected)
        assert_allclose(own.series(0, 1), series)
        assert own.timings().run_seconds.isna().all() == (release in FORMAT_1)


@pytest.mark.heavy
def test_an_unfinished_checkpoint_resumes_and_grows(release, name, tmp_path):
    folder = shutil.copytree(STORED / release / name, tmp_path / "copy")
    arguments = MAKE["STUDIES"][name]
    assert_reports(mx.study(**arguments, checkpoint=folder), pickled(release, name)[1])
    longer = arguments | {"reps": 2 * arguments["reps"]}
    grown = mx.study(**longer, checkpoint=folder).to_frame()
    whole = mx.study(**longer).to_frame()
    released = list(whole)[: whole.columns.get_loc("n_failed")]
    assert_frame_equal(grown[released], whole[released], rtol=1e-7, atol=1e-12)
    assert (grown.stderr_n <= whole.stderr_n).all()
    # Pieces in format 1 did not tally the standard errors.
    assert (grown.stderr_n.sum() < whole.stderr_n.sum()) == (release in FORMAT_1)
