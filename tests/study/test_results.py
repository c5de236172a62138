"""A study's file and pictures, and the designs that it refuses."""

import jax
import numpy as np
import pytest
from examples import SMALL, YULE_WALKER
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import maest_jax as mx


def test_a_study_saves_loads_and_plots(study, tmp_path):
    study.save(tmp_path / "saved")
    loaded = mx.load_study(tmp_path / "saved")
    assert_frame_equal(loaded.to_frame(), study.to_frame())
    assert_frame_equal(loaded.estimates("own"), study.estimates("own"))
    assert_allclose(loaded.series(1, 7), study.series(1, 7))
    assert loaded.versions["jax"] == jax.__version__
    mse = study.to_frame().query("estimator == 'own' and cell in (2, 0)").mse
    assert_allclose(loaded.plot_curves().axes[0].lines[1].get_ydata(), mse[::-1])
    assert len(loaded.plot_distribution(1).axes[0].patches) == 2
    with pytest.raises(ValueError, match="exactly two true coefficients"):
        loaded.plot_map()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"ar": mx.grid(np.linspace(0, 0.9, 1000)), "reps": 10**9, "keep_estimates": True},
            r"16,000.0 GB",
        ),
        ({"ar": [[0.5], [1.0]]}, "must be stationary"),
        ({"ma": [[0.1], [0.2]]}, "are paired"),
        ({"innovations": "cauchy"}, "An innovation law is one of"),
        ({"metrics": {"bias": abs}}, "is taken"),
        ({"n_obs": 1}, "at least 2 observations"),
    ],
)
def test_impossible_requests_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        mx.study({"ar": YULE_WALKER}, **SMALL | changes)
