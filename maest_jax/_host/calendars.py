"""Finding the regular calendar that a series' times lie on."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

_LEAST_FILL = 0.1  # a calendar that would be emptier than this is not the series' own
_SHORTEST_MONTH = pd.Timedelta(days=26)  # between last business days
_DAY = pd.Timedelta(days=1)


@dataclasses.dataclass(frozen=True)
class Calendar:
    """Equally spaced times, which go on beyond the data."""

    origin: Any = 0
    step: Any = 1

    def times(self, start: int, stop: int) -> pd.Index:
        if isinstance(self.origin, pd.Timestamp):
            return pd.date_range(self.origin, periods=stop, freq=self.step)[start:]
        if isinstance(self.origin, pd.Period):
            return pd.period_range(self.origin, periods=stop * self.step)[
                start * self.step :: self.step
            ]
        return pd.Index(self.origin + self.step * np.arange(start, stop))


def place(times: pd.Index, label: str) -> tuple[Calendar, np.ndarray]:
    """The calendar of these times, in any order, and the position of each on it."""
    if times.hasnans:
        raise ValueError(f"{label} has a missing time, in row {int(np.argmax(times.isna())) + 1}.")
    if times.has_duplicates:
        repeated = ", ".join(times[times.duplicated()].unique()[:5].astype(str))
        raise ValueError(f"{label} has duplicate times: {repeated}. Keep one row for each.")
    if len(times) == 0:
        return Calendar(), np.zeros(0, int)
    order = np.argsort(times)
    ordered = _decode_digits(times[order])
    found = _calendar(ordered)
    if found is None or len(times) < _LEAST_FILL * (found[1][-1] + 1):
        raise ValueError(
            f"The times of {label}, {', '.join(ordered[:4].astype(str))}, ..., are not on a "
            "regular "
            "calendar. Resample the data, or take the rows as consecutive (time_col=False, "
            "--time-column none)."
        )
    positions = np.empty(len(times), int)
    positions[order] = found[1]
    return found[0], positions


def _decode_digits(times: pd.Index) -> pd.Index:
    """Whole numbers such as 202012 or 20201231 are dates, and not equally spaced as numbers."""
    if times.dtype.kind in "iu":
        for pattern, low, high in (("%Y%m", 150001, 250012), ("%Y%m%d", 15000101, 25001231)):
            if low <= times[0] and times[-1] <= high:
                dates = pd.to_datetime(times.astype(str), format=pattern, errors="coerce")
                if not dates.hasnans:
                    return dates
    return times


def _calendar(times: pd.Index) -> tuple[Calendar, np.ndarray] | None:
    if isinstance(times, pd.DatetimeIndex):
        return _of_dates(times)
    if isinstance(times, pd.PeriodIndex):
        counts, step = _count_steps(times.asi8 // times.freq.n)
    elif isinstance(times, pd.TimedeltaIndex):
        counts, step = _count_steps(times.asi8)
        step = pd.Timedelta(step, times.unit)
    elif np.all(times % 1 == 0):
        counts, step = _count_steps(times.to_numpy(np.int64))
    else:
        offsets = times.to_numpy(float) - times[0]
        counts = np.r_[
            0, np.cumsum(np.rint(np.diff(offsets) / np.diff(offsets).min(initial=np.inf)))
        ].astype(int)
        step = offsets[-1] / counts[-1] if counts[-1] else 1.0
        if (
            np.abs(offsets - step * counts).max() > 0.1 * step
        ):  # allows for times printed to two decimals
            return None
    return None if counts is None else (Calendar(times[0], step), counts)


def _count_steps(ticks: np.ndarray) -> tuple[Any, Any]:
    """Positions in units of the shortest interval, or None unless that divides all the others."""
    step = int(np.diff(ticks).min()) if len(ticks) > 1 else 1
    counts, remainders = np.divmod(ticks - ticks[0], max(step, 1))
    return (None if step == 0 or remainders.any() else counts), step


def _of_dates(times: pd.DatetimeIndex) -> tuple[Calendar, np.ndarray] | None:
    if times.freq is not None:
        return Calendar(times[0], times.freq), np.arange(len(times))
    clock = times.tz_localize(None)  # a day or longer follows the wall clock across daylight saving
    intervals = clock[1:] - clock[:-1]
    shortest = intervals.min() if len(intervals) else _DAY
    if shortest < _DAY:
        counts, ticks = _count_steps(times.asi8)
        step = pd.Timedelta(ticks, times.unit)
    elif shortest >= _SHORTEST_MONTH and (offset := _month_offset(clock)) is not None:
        counts, months = _count_steps(np.asarray(clock.year * 12 + clock.month))
        step = offset * months
    elif shortest == _DAY and clock.day_of_week.max() < 5 and len(clock) > 5:
        days = clock.to_numpy("datetime64[D]")
        counts, step = np.busday_count(days[0], days), pd.offsets.BDay()
    else:
        counts, days = _count_steps(clock.to_numpy("datetime64[D]").astype(np.int64))
        step = pd.DateOffset(days=days)
    return None if counts is None else (Calendar(times[0], step), counts)


def _month_offset(clock: pd.DatetimeIndex) -> Any:
    offsets = pd.offsets
    for offset in (
        offsets.MonthBegin(),
        offsets.MonthEnd(),
        offsets.BMonthBegin(),
        offsets.BMonthEnd(),
    ):
        if all(map(offset.is_on_offset, clock)):
            return offset
    return None if clock.day.max() - clock.day.min() > 6 else pd.DateOffset(months=1)
