"""Lining regressors up with the times of a panel's series, in whichever form they come."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pandas as pd

from .._process.checks import MAX_REGRESSORS, whole_number
from .._process.model import numbered_regressors
from . import roles
from .panel import Panel, Regressors
from .reader import as_pandas
from .source import Exog, Source, listed
from .table import Table, as_numbers
from .times import combine, word


class Wanted(NamedTuple):
    """The stretch of each series that regressors are needed for."""

    panel: Panel
    starts: np.ndarray
    counts: np.ndarray
    names: tuple[str, ...] | None  # if a fit has settled them
    is_future: bool

    def describe(self, row: int = 0) -> str:
        count, start = self.counts[row], self.starts[row]
        ends = self.panel.calendar(row).at(np.array([start, start + max(count - 1, 0)])).astype(str)
        of = f" of {listed(self.names)}" if self.names else ""
        whose = f" for series {listed(self.panel.names[[row]])}" * (len(self.panel) > 1)
        return f"{count:,} rows{of}, from {ends[0]} to {ends[1]}{whose}"


def as_frame(exog: pd.DataFrame | pd.Series, names: tuple[str, ...] | None) -> pd.DataFrame:
    if isinstance(exog, pd.Series):
        return exog.to_frame(numbered(1, names)[0] if exog.name is None else exog.name)
    if exog.columns.has_duplicates:
        raise ValueError(f"`exog` has the columns {listed(exog.columns)}, some more than once.")
    return exog


def numbered(count: int, names: tuple[str, ...] | None) -> tuple[str, ...]:
    if names is not None and len(names) != count:
        raise ValueError(f"`exog` has {count} columns, but the regressors are {listed(names)}.")
    return names or tuple(numbered_regressors(count))


def in_order(found: Regressors, names: tuple[str, ...] | None) -> Regressors:
    whole_number("the number of regressors", len(found.names), 1, MAX_REGRESSORS)
    if len(set(found.names)) < len(found.names):
        raise ValueError(f"The regressors {listed(found.names)} need a name each.")
    if names is None or names == found.names:
        return found
    if missing := [name for name in names if name not in found.names]:
        raise ValueError(f"`exog` lacks {listed(missing)}. It has {listed(found.names)}.")
    return Regressors(names, found.values[:, list(map(found.names.index, names))], found.offsets)


def align(exog: Exog, wanted: Wanted) -> Regressors:
    panel = wanted.panel
    if isinstance(exog, pd.DataFrame | pd.Series):
        return _of_frame(as_frame(exog, wanted.names), wanted)
    if isinstance(exog, Mapping):
        if any(name not in exog for name in panel.names):
            return _of_frame(_columns_of(exog, panel), wanted)
        return _of_each([exog[name] for name in panel.names], wanted)
    if isinstance(exog, list | tuple) and _has_one_for_each(exog, wanted):
        return _of_each(exog, wanted)
    return _of_array(as_numbers(exog, "`exog`"), wanted)


def _has_one_for_each(items: Sequence[Any], wanted: Wanted) -> bool:
    if len(items) != len(wanted.panel) or wanted.panel.shape == ():
        return False
    return all(np.ndim(own) and len(own) == n for own, n in zip(items, wanted.counts, strict=True))


def _columns_of(exog: Mapping[Hashable, npt.ArrayLike], panel: Panel) -> pd.DataFrame:
    if any(name in exog for name in panel.names) or any(np.ndim(v) != 1 for v in exog.values()):
        missing = [name for name in panel.names if name not in exog]
        raise ValueError(f"`exog` has nothing for the series {listed(missing)}.")
    return pd.DataFrame(exog)


def _of_each(items: Sequence[Exog], wanted: Wanted) -> Regressors:
    names, parts = wanted.names, []
    for row, item in enumerate(items):
        panel = replace(wanted.panel.take(np.array([row])), shape=())
        own = Wanted(panel, wanted.starts[[row]], wanted.counts[[row]], names, wanted.is_future)
        try:
            found = in_order(align(as_pandas(item), own), names)
        except ValueError as error:
            raise ValueError(f"For series {listed(panel.names)}: {error}") from None
        names = found.names
        parts.append(found.values[found.offsets[0] :][: own.counts[0]])
    assert names is not None
    return Regressors(names, np.concatenate(parts), np.cumsum(wanted.counts) - wanted.counts)


def _of_array(
    array: np.ndarray, wanted: Wanted, names: tuple[str, ...] | None = None
) -> Regressors:
    """By position. A shared one spans the panel, whose series may begin at different times."""
    panel, longest = wanted.panel, int(wanted.counts.max())
    may_be_shared = array.ndim <= 2 and array.shape[:1] == (longest,)
    is_one_each = array.shape == (*panel.shape, longest) and not may_be_shared
    array = array[..., None] if array.ndim == 1 or is_one_each else array
    begins = np.array([calendar.start for calendar in panel.calendars]) + wanted.starts
    begins -= begins.min()
    if array.ndim == 2 and len(array) == (begins + wanted.counts).max():
        offsets = begins
    elif array.shape[:-1] == (*panel.shape, longest):
        offsets = longest * np.arange(len(panel))
    else:
        raise ValueError(
            f"`exog` has shape {array.shape}, but must give {wanted.describe()}: as (times, "
            "regressors) for all series, with the data's batch axes first for each its own, or as "
            "a frame with the times."
        )
    if array.ndim == 2 and np.ptp(wanted.counts + begins) and not _share_a_calendar(panel):
        raise ValueError(
            "The series differ in length and have no times, so one `exog` cannot be lined up with "
            "them all. Give a list with one for each series."
        )
    names = names or numbered(array.shape[-1], wanted.names)
    return Regressors(names, np.array(array, np.float64).reshape(-1, len(names)), offsets)


def _share_a_calendar(panel: Panel) -> bool:
    calendars = {id(own): replace(own, start=0) for own in panel.calendars}.values()
    return panel.has_times and all(own == next(iter(calendars)) for own in calendars)


def _of_frame(frame: pd.DataFrame, wanted: Wanted) -> Regressors:
    panel, source = wanted.panel, Source()
    index_is_id = word(frame.index.name) in roles.ID_NAMES or frame.index.name in panel.keys.id
    if frame.index.nlevels > 1 or index_is_id:
        frame = frame.reset_index()
    table = Table(frame, source)
    ids, time = _keys(table, wanted)
    columns = [name for name in frame.columns if name not in ids + time]
    if wanted.names is not None:
        columns = [name for name in columns if str(name) in wanted.names] or columns
    if not columns:
        raise ValueError(f"`exog` has no regressors beside {listed(frame.columns)}.")
    names, values = tuple(map(str, columns)), table.numbers(columns).T
    times = combine(table, time) if time else None
    if times is None and not roles.only_counts_rows(frame.index):
        times = roles.index_times(frame.index, source)
    times = times if panel.has_times else None
    if times is None and not ids:
        return _of_array(values, wanted, names)

    series = None if not ids else _series_numbers(table.joined_labels(ids), panel)
    if times is None:
        assert series is not None
        members = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series + 1)))
        own = [pd.DataFrame(values[rows], columns=names) for rows in members[1:-1]]
        return _of_each(own, wanted)
    rows, offsets = _rows_by_time(times, series, wanted)
    if np.all(rows < 0):
        first, last = times.sort_values()[[0, -1]].astype(str) if len(times) else ("nothing",) * 2
        raise ValueError(f"`exog` runs from {first} to {last}, but must give {wanted.describe()}.")
    return Regressors(names, np.where(rows[:, None] < 0, np.nan, values[rows]), offsets)


def _keys(table: Table, wanted: Wanted) -> tuple[list[Hashable], list[Hashable]]:
    """The columns that name the series and the time: the data's own, or those that can only be."""
    keys, columns = wanted.panel.keys, list(table.frame.columns)
    free = [name for name in columns if str(name) not in (wanted.names or ())]
    ids = [name for name in free if word(name) in roles.ID_NAMES][:1]
    time = [name for name in free if table.kinds[name] == "date"][:1]
    if wanted.names is not None:
        time = time or [name for name in free if word(name) in roles.TIME_NAMES][:1]
    ids = list(keys.id) if keys.id and set(keys.id) <= set(free) else ids
    return ids, list(keys.time) if keys.time and set(keys.time) <= set(free) else time


def _series_numbers(labels: pd.Index, panel: Panel) -> np.ndarray:
    """The panel's row that each label names, or -1."""
    numbers: np.ndarray = panel.names.to_flat_index().get_indexer(labels)
    if missing := panel.names[~np.isin(np.arange(len(panel)), numbers)].tolist():
        raise ValueError(f"`exog` has no rows for the series {listed(missing)}.")
    return numbers


def _rows_by_time(
    times: pd.Index, series: np.ndarray | None, wanted: Wanted
) -> tuple[np.ndarray, np.ndarray]:
    """The frame's row for each wanted time, or -1; and where each series' own begin."""
    panel, starts, counts = wanted.panel, wanted.starts, wanted.counts
    ticks, distinct = pd.factorize(times, sort=True)
    if series is None and len(panel.calendars) == 1 and not (np.ptp(starts) or np.ptp(counts)):
        needed, offsets = panel.calendar(0).times(starts[0], starts[0] + counts[0]), 0 * counts
    else:
        needed = panel.long_columns(starts, starts + counts)["time"]
        offsets = counts.cumsum() - counts
    places = _places(pd.Index(distinct), needed)
    if series is not None:
        owners = np.repeat(np.arange(len(panel)), counts)
        ticks = np.where(series < 0, -2 - np.arange(len(ticks)), ticks + series * len(distinct))
        places = np.where(places < 0, -1, places + owners * len(distinct))
    keys = pd.Index(ticks)
    if keys.has_duplicates:
        repeated = times[keys.duplicated()][:1].astype(str)[0]
        raise ValueError(
            f"`exog` has more than one row for {repeated}. If it is long, add the ids."
        )
    return np.where(places < 0, -1, keys.get_indexer(places)), offsets


def _places(times: pd.Index, needed: pd.Index) -> np.ndarray:
    """Where each needed time is among these distinct and sorted ones, or -1."""
    if isinstance(times, pd.PeriodIndex) and isinstance(needed, pd.DatetimeIndex):
        needed = needed.tz_localize(None).to_period(times.freq)
    if isinstance(needed, pd.PeriodIndex) and isinstance(times, pd.DatetimeIndex):
        times = times.tz_localize(None).to_period(needed.freq)
    if not times.is_unique:
        raise ValueError("`exog` has more than one row for a period of the data.")
    options: dict[str, Any] = {}
    if needed.dtype.kind == "f" and times.dtype.kind in "iuf":  # fractions of a year, rounded
        step = np.diff(np.unique(needed)).min(initial=np.diff(times).min(initial=1))
        times, options = times.astype(float), {"method": "nearest", "tolerance": step / 4}
    places: np.ndarray = times.get_indexer(needed, **options)
    return places
