"""Applying, simulating, saving and loading a fit."""

import datetime
import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import linalg

import maest_jax as mx
from maest_jax._cli.main import main

AR1 = partial(mx.fit, order=(1, 0, 0), method="yule_walker")


def test_apply_matches_by_name_and_fits_nothing(rng):
    frame = pd.DataFrame(reference.arma(rng, (3, 80), [0.5], [0.3]).T, columns=["a", "b", "c"])
    result = mx.fit(frame[:60], (1, 0, 1))
    longer = result.apply(frame[["c", "a"]])
    assert_array_equal(longer.ar, result.ar[[2, 0]])
    own = {name: getattr(result, name)[2] for name in ("ar", "ma", "mean", "sigma2")}
    assert_allclose(longer.loglik[0], reference.loglik(frame["c"].to_numpy(), **own))
    assert_allclose(longer.fitted[1, 60], result.forecast(1).mean[0, 0])
    assert_allclose(result.apply(frame[:60]).loglik, result.loglik)
    with pytest.warns(mx.FitWarning, match="1 NONFINITE"):
        emptied = result.apply(frame.assign(b=np.nan))
    assert np.isnan(emptied.forecast(1).mean[:, 0]).tolist() == [False, True, False]
    with pytest.raises(ValueError, match="The series 'd' have no fit"):
        result.apply(frame.rename(columns={"b": "d"}))


def test_apply_refuses_another_frequency(rng):
    monthly = pd.Series(rng.standard_normal(30), pd.date_range("2020", periods=30, freq="MS"))
    with pytest.raises(ValueError, match="fitted in steps of 1 month"):
        AR1(monthly).apply(monthly.set_axis(pd.date_range("2020", periods=30)))


def test_paths_have_the_conditional_law(rng):
    y = reference.arma(rng, 25, [-0.95]).cumsum()
    y[-2] = np.nan
    result = mx.fit([y, y[:12]], (0, 1, 1), include_mean=True, fixed={"ma1": -0.95})
    paths, forecast = result.simulate(4, paths=200_000, seed=1), result.forecast(4)
    assert paths.shape == (2, 200_000, 4)
    quantiles = np.quantile(paths, [0.05, 0.95], axis=1)
    assert np.abs((quantiles - forecast.interval(0.9)) / forecast.stderr).max() < 0.02
    steps = result.sigma2[1] * linalg.toeplitz(reference.autocovariances(14, [-0.95]))
    given = steps[11:, 11:] - steps[11:, :11] @ linalg.solve(steps[:11, :11], steps[:11, 11:])
    expected = given.cumsum(axis=0).cumsum(axis=1)
    assert_allclose(np.cov(paths[1].T), expected, atol=0.015 * result.sigma2[1])
    assert_array_equal(result.simulate(4, paths=200_000, seed=1), paths)
    with pytest.raises(ValueError, match="quarter of this machine's memory"):
        result.simulate(10**6, paths=10**7)


def hours(zone):
    times = pd.date_range("2021-03-01", periods=24 * 40, freq="h", tz=zone)
    return times[(times.hour > 8) & (times.hour < 17) & (times.dayofweek < 5)]


INDEXES = {
    "months": pd.date_range("2020-01-31", periods=30, freq="ME"),
    "the 15th": pd.date_range("2020-01-01", periods=30, freq="MS") + pd.Timedelta(days=14, hours=6),
    "quarters": pd.period_range("2020Q1", periods=30, freq="Q-MAR"),
    "holidays": pd.bdate_range("2020", periods=30, freq="C", holidays=["2020-02-14", "2020-01-06"]),
    "opening hours": hours("Europe/Paris"),
    "an offset": hours(datetime.timezone(datetime.timedelta(hours=5.5))),
    "moved weeks": pd.DatetimeIndex(list(pd.date_range("2020", periods=30, freq="W")))
    + pd.to_timedelta(np.eye(30)[7], "D"),
    "fractions": pd.Index(np.round(1990 + np.arange(30) / 12, 2)),
    "durations": pd.timedelta_range(0, periods=30, freq="90s"),
}
NAMES = [["=a", "b\n"], [("x", 1), ("y", 2)], [datetime.date(2020, 1, 1), 2.5], [7, 9]]


@pytest.mark.parametrize(("number", "index"), list(enumerate(INDEXES.values())), ids=INDEXES)
def test_names_and_calendars_survive_saving(rng, tmp_path, number, index):
    result = AR1(
        pd.DataFrame(rng.standard_normal((len(index), 2)), index, pd.Index(NAMES[number % 4]))
    )
    result.save(tmp_path / "fit")
    loaded = mx.load_result(tmp_path / "fit")
    assert_frame_equal(loaded.to_frame(), result.to_frame())
    assert_frame_equal(loaded.forecast(50).to_frame(), result.forecast(50).to_frame())
    assert_frame_equal(loaded.residual_frame(), result.residual_frame())
    assert loaded.summary() == result.summary()


def test_a_damaged_newer_or_foreign_file_is_refused(rng, tmp_path):
    path = tmp_path / "fit.npz"
    AR1(rng.standard_normal(30)).save(path)
    content, arrays = path.read_bytes(), dict(np.load(path))
    for damaged in (content[:-40], content[:900] + b"?" + content[901:], b"", b"\x80\x04N."):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="is damaged"):
            mx.load_result(path)
    header = json.loads(arrays["header"].tobytes())
    for change, message in [({"version": 99}, "Upgrade"), ({"models": {}}, "is damaged")]:
        np.savez(
            path, **arrays | {"header": np.frombuffer(json.dumps(header | change).encode(), "u1")}
        )
        with pytest.raises(ValueError, match=message):
            mx.load_result(path)
    with pytest.raises(ValueError, match="is a maest_jax study, not a maest_jax result"):
        mx.load_result(Path(__file__).parent / "stored" / "format-1" / "study.npz")


def test_a_failed_save_leaves_the_old_file(rng, tmp_path):
    y = rng.standard_normal(30)
    AR1(y).save(tmp_path / "fit")
    with pytest.raises(ValueError, match="a frozenset, cannot be saved"):
        AR1({frozenset("a"): 2 * y}).save(tmp_path / "fit")
    assert_allclose(mx.load_result(tmp_path / "fit").mean, y.mean())
    assert [path.name for path in tmp_path.iterdir()] == ["fit"]


def test_the_command_line_saves_and_forecasts_with_regressors(rng, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(
        {"date": pd.date_range("2020", periods=36, freq="MS"), "=x": rng.random(36)}
    )
    table["sales"] = np.exp(2 * table["=x"] + 0.1 * rng.standard_normal(36))
    table[:33].assign(sales=table["sales"][:30]).to_csv("first.csv", index=False)
    table.assign(sales=table["sales"][:34]).to_csv("later.csv", index=False)
    fit = ["fit", "first.csv", "--order", "0,0,0", "--exog", "=x", "--boxcox", "0"]
    assert main([*fit, "--save", "kept", "-o", "out.csv"]) == 0
    slope, level = np.polyfit(table["=x"][:30], np.log(table["sales"][:30]), 1)
    expected = np.exp(level + slope * table["=x"])
    assert_allclose(pd.read_csv("out.csv")["'=x"], slope)
    assert_allclose(pd.read_csv("out-forecast.csv")["mean"], expected[30:33])
    assert main(["forecast", "kept", "--data", "later.csv", "-o", "later-out.csv"]) == 0
    assert_allclose(pd.read_csv("later-out.csv")["mean"], expected[34:])
    for command, message in [
        ([*fit, "--forecast", "4"], "but there are 3"),
        ([*fit, "--save", "first.csv"], "would overwrite"),
        (["forecast", "kept"], "Give --data"),
        (["forecast", "first.csv"], "is damaged"),
    ]:
        assert main(command) == 2
        assert message in capsys.readouterr().err
    assert main(["fit", "first.csv", "--order", "0,1,0", "--columns", "=x", "--save", "plain"]) == 0
    assert main(["forecast", "plain", "--steps", "2"]) == 0
    assert "2022-11-01" in capsys.readouterr().out
