"""Frames, wide and long."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from examples import wide_frame
from numpy.testing import assert_array_equal

import maest_jax as mx
from maest_jax._tables.reader import Columns, to_panel


def test_every_kind_of_table_gives_the_same_panel():
    wide = wide_frame()
    dated = wide.rename_axis("date").reset_index()
    long = dated.melt("date", var_name="unique_id", value_name="y").rename(columns={"date": "ds"})
    tables = [
        wide,
        dated.sample(frac=1, random_state=0),
        dated.astype({"a": "Int64", "<b>": "Float32", "date": str}),
        long.sort_values("ds", ascending=False, kind="stable"),
        long.set_axis(["when", "shop", "sales"], axis=1).astype({"shop": "category"}),
        long.set_index(["unique_id", "ds"])["y"],
        pl.from_pandas(dated).with_columns(
            pl.col("date").cast(pl.Date), pl.col("a").cast(pl.Int32)
        ),
        pl.from_pandas(long),
        dict(wide.items()),
    ]
    for table in tables:
        panel = to_panel(table, Columns())
        assert list(panel.names) == ["a", "<b>"]
        assert_array_equal(panel.values, wide.to_numpy().T.ravel())
        month_ends = [pd.Timestamp("2006-01-31"), pd.Timestamp("2006-02-28")]
        assert panel.calendar(1).times(60, 62).tolist() == month_ends


@pytest.mark.parametrize(
    "times",
    [
        *(
            pd.date_range("2020-03-02", periods=40, freq=freq)
            for freq in ("D", "B", "W", "4W", "MS", "BME", "QE", "YS", "15min")
        ),
        *(
            pd.date_range("2020-03-28", periods=40, freq=freq, tz="Europe/Berlin")
            for freq in ("D", "h")
        ),
        pd.date_range("2020-01-15", periods=40, freq=pd.DateOffset(months=1)),
        pd.period_range("2020Q1", periods=40, freq="Q"),
        pd.Index(np.arange(1950, 1990)),
        pd.Index(1949 + np.arange(40) / 12, name="time"),
    ],
)
def test_skipped_periods_become_gaps_and_the_calendar_goes_on(times):
    kept = np.setdiff1d(np.arange(38), [5, 20, 21])[::-1]
    panel = to_panel(pd.Series(kept, times[kept]), Columns())
    assert_array_equal(panel.values, np.where(np.isin(np.arange(38), kept), np.arange(38), np.nan))
    last = [pytest.approx(t) if isinstance(t, float) else t for t in times[38:]]
    assert panel.calendar(0).times(38, 40).tolist() == last


def test_months_written_as_numbers_have_no_gap_at_new_year():
    panel = to_panel(pd.DataFrame({"month": [202011, 202012, 202101], "y": [1, 2, 3]}), Columns())
    assert panel.values.tolist() == [1, 2, 3]


def test_bad_tables_and_requests_are_named():
    wide = wide_frame()
    hours = np.arange(60) ** 2 * 7 + np.arange(60)
    irregular = wide.set_axis(pd.Timestamp("2020") + pd.to_timedelta(hours, "h"))
    for data, options, message in [
        (wide.assign(note="x"), {}, "'note'"),
        (pd.concat([wide, wide[3:4]]), {}, "duplicate times: 2001-04-30"),
        (irregular, {}, "not on a regular calendar"),
        (wide, {"time_col": "day"}, "`time_col` is 'day'"),
        (wide.mask(wide > 0), {"method": "durbin"}, "cannot take missing values.*'mle' can"),
        (wide, {"method": "durbin", "order": (1, 0, 1)}, "needs p = 0"),
        (wide, {"method": "durbin", "effort": 2}, "no option `effort`"),
        (wide, {"order": (0, 1)}, r"must be \(p, d, q\)"),
        (wide, {"seasonal_order": (0, 1, 1, 10**6)}, "at most 2,000"),
        (wide[:3], {"order": (0, 1, 2)}, "at least 4 observations"),
        (wide[:9], {"method": "restricted"}, "at least 9 observations"),
        (["a", "b"], {}, "real numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            mx.fit(data, **options)


def test_a_frames_series_are_not_taken_for_parts_of_a_time():
    frame = pd.DataFrame({"year": [2001, 2002, 2003], "m": [3, 1, 2], "q": [4, 1, 2]})
    assert list(to_panel(frame, Columns()).names) == ["m", "q"]
