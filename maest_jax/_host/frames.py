"""From what users hold (arrays, lists, pandas and polars, wide or long) to a `Panel`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .calendars import Calendar, place
from .panel import Panel

TIME_NAMES = frozenset(
    {
        "date",
        "dates",
        "datetime",
        "day",
        "ds",
        "month",
        "period",
        "quarter",
        "t",
        "time",
        "timestamp",
        "week",
        "year",
    }
)
ID_NAMES = frozenset({"id", "series", "series_id", "unique_id"})
_DATE_KINDS = frozenset({"date", "datetime", "datetime64", "period"})
_NUMBER_KINDS = frozenset(
    {"boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float"}
)


class Columns(NamedTuple):
    """The roles of a frame's columns, where the user named them."""

    id: Any = None
    time: Any = None  # False: the rows are consecutive, whatever the index says
    value: Any = None


def to_panel(data: Any, columns: Columns) -> Panel:
    data = _from_polars(data)
    if isinstance(data, pd.DataFrame):
        panel = _of_frame(data, columns)
    elif isinstance(data, pd.Series) and columns.time is False:
        return to_panel(data.reset_index(drop=True), Columns())
    elif columns != Columns():
        raise ValueError("`id_col`, `time_col` and `value_col` apply only to a data frame.")
    elif isinstance(data, pd.Series) and data.index.nlevels == 2:
        panel = _of_frame(data.to_frame(), columns)
    elif isinstance(data, pd.Series):
        values, calendar = _of_series(data, "the series")
        panel = Panel.of_array(values, [0 if data.name is None else data.name], calendar)
    elif isinstance(data, Mapping):
        panel = _of_list(list(data.values()), list(data))
    elif isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        names = [getattr(item, "name", None) for item in data]
        panel = _of_list(
            data, names if all(names) and len(set(names)) == len(names) else range(len(data))
        )
    else:
        array = _numbers(data, "`data`")
        if array.ndim == 0:
            raise ValueError(
                "`data` must be a series or a batch of them, with time last, not a single value."
            )
        panel = Panel.of_array(array)
    if len(panel) == 0:
        raise ValueError("`data` holds no series.")
    return panel


def _from_polars(data: Any) -> Any:
    """Column by column, which needs no pyarrow."""
    if not type(data).__module__.startswith("polars"):
        return data
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    series = pd.Series(data.to_numpy(), name=data.name or None)
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _numbers(values: Any, label: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{label} must be rectangular, or a flat list of series.") from None
    if array.dtype.kind in "biuf":
        return array
    flat = pd.Series(array.ravel())
    if array.dtype.kind != "O" or pd.api.types.infer_dtype(flat.dropna()) not in _NUMBER_KINDS:
        example = next(
            (value for value in flat.dropna() if not isinstance(value, int | float)), None
        )
        raise ValueError(
            f"{label} must hold real numbers, but has {example!r}. Convert it or leave it out."
        )
    return flat.to_numpy(float, na_value=np.nan).reshape(array.shape)


def _of_list(items: Any, names: Any) -> Panel:
    if not items:
        raise ValueError("`data` holds no series.")
    rows, calendars, plain = [], [], Calendar()
    for name, item in zip(names, map(_from_polars, items), strict=True):
        label = f"series {name!r}"
        values, calendar = (
            _of_series(item, label)
            if isinstance(item, pd.Series)
            else (_numbers(item, label), plain)
        )
        if values.ndim != 1:
            raise ValueError(
                f"In a list of series each must have one axis, but {label} has shape "
                f"{values.shape}."
            )
        rows.append(values)
        calendars.append(calendar)
    return Panel.of_rows(rows, names, calendars)


def _of_series(series: pd.Series, label: str) -> tuple[np.ndarray, Calendar]:
    values, times = _numbers(series, label), _index_times(series.index)
    if times is None:
        return values, Calendar()
    calendar, positions = place(times, label)
    return _spread(values, positions), calendar


def _spread(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Put the last axis in time order, with NaN for skipped periods."""
    if np.array_equal(positions, np.arange(len(positions))):
        return values
    spread = np.full((*values.shape[:-1], positions.max() + 1), np.nan)
    spread[..., positions] = values
    return spread


def _named_like(name: Any, names: frozenset[str]) -> bool:
    return isinstance(name, str) and name.strip().lower() in names


def _as_dates(values: pd.Index) -> pd.Index | None:
    """Dates, periods and ISO 8601 text as a time index; None for anything else."""
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return values
    if values.dtype.kind in "biuf":
        return None
    kind = pd.api.types.infer_dtype(values.dropna().astype(object))
    if kind in _DATE_KINDS:
        return pd.DatetimeIndex(values)
    if kind == "string" and values.dropna()[:1].astype(str).str.match(r"\d{4}-\d\d").all():
        dates = pd.to_datetime(values.astype(object), format="ISO8601", errors="coerce")
        return dates if dates.isna().sum() == values.isna().sum() else None
    return None


def _as_times(values: pd.Index, name: Any) -> pd.Index:
    dates = _as_dates(values)
    if dates is not None:
        return dates
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"The time column {name!r} holds text such as {values[0]!r}. Convert it with "
            "pandas.to_datetime, or use whole numbers."
        )
    return values if values.hasnans else pd.Index(np.asarray(values))


def _index_times(index: pd.Index) -> pd.Index | None:
    """An index is time if it holds dates or years, is named like time, or rises in equal steps."""
    if index.nlevels > 1:
        return None
    if _named_like(index.name, TIME_NAMES) or _as_dates(index) is not None:
        return _as_times(index, index.name)
    if index.dtype.kind not in "iuf" or len(index) < 2 or index.hasnans:
        return None
    steps = np.diff(np.asarray(index))
    regular = steps[0] > 0 and np.allclose(steps, steps[0])
    return pd.Index(np.asarray(index)) if regular or looks_like_years(index) else None


def looks_like_years(numbers: pd.Index) -> bool:
    """Whether these are four-digit numbers that fill most of their range, hardly any twice."""
    low, high, distinct = numbers.min(), numbers.max(), numbers.nunique()
    return bool(low >= 1000 and high < 3000 and distinct >= 0.8 * max(high - low, len(numbers)))


def _of_frame(frame: pd.DataFrame, columns: Columns) -> Panel:
    named = {
        role: name
        for role, name in columns._asdict().items()
        if name is not None and name is not False
    }
    if frame.index.nlevels > 1 or any(name in frame.index.names for name in named.values()):
        frame = frame.reset_index()
    for role, name in named.items():
        if name not in frame.columns:
            raise ValueError(
                f"`{role}_col` is {name!r}, but the columns are {list(frame.columns[:20])}."
            )
    if frame.columns.has_duplicates:
        raise ValueError(
            f"The columns {list(frame.columns[frame.columns.duplicated()][:5])} appear more than "
            "once."
        )
    time = _time_column(frame) if columns.time is None else named.get("time")
    times = None if time is None else _as_times(pd.Index(frame[time]), time)
    if time is None and columns.time is not False:
        times = _index_times(frame.index)
    frame = frame if time is None else frame.drop(columns=[time])
    id_ = _id_column(frame, times) if columns.id is None else columns.id
    if id_ is not None:
        return _of_long_frame(frame, times, id_, columns.value)

    frame = frame if columns.value is None else frame[[columns.value]]
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in set(frame.dtypes)):
        values = frame.to_numpy(float).T
    else:
        values = np.stack(
            [_numbers(column, f"The column {name!r}") for name, column in frame.items()]
        )
    if times is None:
        return Panel.of_array(values, frame.columns)
    calendar, positions = place(times, "the index" if time is None else f"the column {time!r}")
    return Panel.of_array(_spread(values, positions), frame.columns, calendar)


def _other_than_numbers(frame: pd.DataFrame) -> list[Any]:
    return [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]


def _time_column(frame: pd.DataFrame) -> Any:
    found = [
        name for name in _other_than_numbers(frame) if _as_dates(pd.Index(frame[name])) is not None
    ]
    if not found and _as_dates(frame.index) is None and frame.shape[1] > 1:
        found = [name for name in frame.columns if _named_like(name, TIME_NAMES)]
    if len(found) > 1:
        raise ValueError(
            f"The columns {found} all look like time. Combine them into one, or name it with "
            "`time_col`."
        )
    return found[0] if found else None


def _id_column(frame: pd.DataFrame, times: pd.Index | None) -> Any:
    """A frame is long if a column is named like an id, or times repeat beside a text column."""
    if times is None or frame.shape[1] < 2:
        return None
    found = [name for name in frame.columns if _named_like(name, ID_NAMES)]
    if not found and times.has_duplicates and frame.shape[1] == 2:
        found = _other_than_numbers(frame)
    return found[0] if len(found) == 1 else None


def _of_long_frame(frame: pd.DataFrame, times: pd.Index | None, id_: Any, value: Any) -> Panel:
    if value is None:
        others = [name for name in frame.columns if name != id_]
        if len(others) != 1:
            raise ValueError(
                f"A long frame needs one column of values, but has {others}. Name it with "
                "`value_col`."
            )
        (value,) = others
    values = _numbers(frame[value], f"The column {value!r}")
    codes, names = pd.factorize(frame[id_])
    if len(codes) == 0 or codes.min() < 0:
        raise ValueError(f"The id column {id_!r} is empty or has a missing value.")
    ticks = None if times is None else pd.factorize(times, sort=True)[0]
    order = np.argsort(codes, kind="stable") if ticks is None else np.lexsort((ticks, codes))
    known: dict[bytes, tuple[Calendar, np.ndarray]] = {}  # most series share their times
    rows, calendars = [], []
    for name, members in zip(
        names, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True
    ):
        calendar, positions = Calendar(), np.arange(len(members))
        if times is not None and ticks is not None:
            key = ticks[members].tobytes()
            if key not in known:
                known[key] = place(times[members], f"series {name!r}")
            calendar, positions = known[key]
        rows.append(_spread(values[members], positions))
        calendars.append(calendar)
    return Panel.of_rows(rows, pd.Index(np.asarray(names)), calendars)
