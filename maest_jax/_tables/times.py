"""A table's times from its labels: of one column, or spread over several."""

import calendar
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from . import codes
from .dates import parse_dates
from .source import Source, listed
from .spellings import MONTHS, as_text, column_kind
from .table import Table

_UNITS = {
    "year": ("year", "yr", "yyyy"),
    "quarter": ("quarter", "qtr", "q"),
    "month": ("month", "mon", "mo", "mm", "m", "period"),
    "week": ("week", "wk"),
    "day": ("day", "dd", "doy"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute",),
}
UNIT_OF = {name: unit for unit, names in _UNITS.items() for name in names}
_RANGES = {
    "year": (1000, 2999),
    "quarter": (1, 4),
    "month": (1, 12),
    "week": (1, 53),
    "day": (1, 366),
    "hour": (0, 24),
    "minute": (0, 59),
}
_SAMPLED_ROWS = 200
_PREFIXES = {"quarter": "q|qtr|quarter", "month": "m", "week": "w|wk|week"}


def word(name: Hashable) -> str:
    return name.strip().lower() if isinstance(name, str) else ""


def read_times(labels: pd.Index, name: Hashable, source: Source) -> pd.Index:
    """Dates, periods or plain numbers, from however they are held or spelled."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels
    if labels.hasnans:
        raise ValueError(
            f"There is no time on {source.place(np.argmax(labels.isna()))} of {name!r}."
        )
    if labels.dtype.kind in "iuf":
        return _of_numbers(np.asarray(labels), name, source)
    values = labels.to_numpy(object)
    inferred = pd.api.types.infer_dtype(values)
    if inferred in ("period", "timedelta", "integer", "floating", "empty"):
        natural = pd.Index(values.tolist() or np.zeros(0, int))
        if natural.dtype == object:
            raise ValueError(f"The periods of {name!r} have different frequencies. Keep one.")
        return read_times(natural, name, source)
    is_date = inferred in ("date", "datetime", "datetime64")
    if is_date and len({str(getattr(value, "tzinfo", None)) for value in values}) == 1:
        return pd.DatetimeIndex(values)
    text = np.array([as_text(value).strip() for value in values], object)
    if source.date_format is None and (numbers := _spelled_numbers(text)) is not None:
        return _of_numbers(numbers, name, source)
    if source.date_format is None and column_kind(text) == "clock":
        return read_clock(labels, name, source)
    return parse_dates(text, name, source)


def _of_numbers(numbers: np.ndarray, name: Hashable, source: Source) -> pd.Index:
    decoded = codes.decode(numbers, name, source)
    return pd.Index(numbers) if decoded is None else decoded


def _spelled_numbers(text: np.ndarray) -> np.ndarray | None:
    if not all(re.fullmatch(r"-?\d+([.,]\d+)?", cell) for cell in set(text)):
        return None
    spelled = pd.Index(text).str.replace(",", ".")
    # 2021.1 to 2021.12 are twelve months, of which two are the same number.
    if spelled.str.fullmatch(r"\d{4}\.([1-9]|1[0-2])").all() and spelled.str.endswith("9").any():
        spelled = spelled.str.replace(r"\.(\d)$", r".0\1", regex=True)
    numbers: np.ndarray = np.asarray(pd.to_numeric(spelled))
    return numbers if np.any(numbers % 1) else numbers.astype(np.int64)


def read_clock(labels: pd.Index, name: Hashable, source: Source) -> pd.TimedeltaIndex:
    if labels.dtype.kind == "m" or pd.api.types.infer_dtype(labels) == "timedelta":
        return pd.TimedeltaIndex(labels)
    form = r"(?i)^(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?$"
    fields = labels.astype(str).str.extract(form)
    hours, minutes, seconds, half = (fields[number] for number in range(4))
    if hours.hasnans:
        row = int(np.argmax(hours.isna()))
        where = source.place(row).capitalize()
        raise ValueError(f"{where}: {labels[row]!r} in column {name!r} is not a time of day.")
    afternoon = half.isin(["pm", "PM", "Pm"]).to_numpy()
    hours = np.where(half.isna(), hours.astype(int), hours.astype(int) % 12 + 12 * afternoon)
    total = 3600 * hours + 60 * minutes.astype(int) + seconds.astype(float).fillna(0)
    return pd.TimedeltaIndex(np.rint(1e6 * total.to_numpy()).astype("timedelta64[us]"))


def part_number(label: Hashable, unit: str) -> int:
    """Which quarter, month or the like this names, or -1."""
    text = as_text(label).strip().lower().rstrip(".")
    if unit == "month" and text[:3] in MONTHS and (len(text) <= 4 or _is_month_name(text)):
        return MONTHS.index(text[:3]) + 1
    match = re.fullmatch(rf"(?:{_PREFIXES.get(unit, '')})? ?(\d{{1,4}})(?:\.0+)?", text)
    low, high = _RANGES[unit]
    return int(match[1]) if match and low <= int(match[1]) <= high else -1


def _is_month_name(text: str) -> bool:
    return text in (name.lower() for name in calendar.month_name)


def part_numbers(labels: pd.Index | pd.Series, unit: str) -> np.ndarray:
    places, distinct = pd.factorize(labels)
    return np.array([*(part_number(label, unit) for label in distinct), -1])[places]


def unit_of(table: Table, name: Hashable) -> str | None:
    """The part of a time that a column holds: by its name, or by names such as Jan or Q1 in it."""
    if table.kinds[name] in ("date", "clock"):
        return table.kinds[name]
    units = [UNIT_OF[word(name)]] if word(name) in UNIT_OF else []
    for unit in units + (["month", "quarter"] if table.kinds[name] == "text" else []):
        column = table.frame[name]
        numbers = part_numbers(column.iloc[:: len(column) // _SAMPLED_ROWS + 1], unit)
        if np.mean(numbers >= 0) > 0.9 if len(numbers) else False:
            return unit
    return None


def combine(table: Table, names: Sequence[Hashable]) -> pd.Index:
    """The times that these columns make together."""
    source = table.source
    if len(names) == 1:
        return read_times(table.labels(names[0]), names[0], source)
    units: dict[str, Hashable] = {}
    for name, in_order in zip(names, ["year", "month", "day", "hour", "minute"], strict=False):
        is_code = name == names[0] and codes_a_date(table, name)
        by_place = "date" if is_code else "hour" if "date" in units else in_order
        unit = unit_of(table, name) or by_place
        units[unit] = name
    if len(units) < len(names) or not units.keys() & {"year", "date"}:
        raise ValueError(
            f"The columns {listed(names)} do not make one time: a date or a year, and its parts."
        )

    parts = {unit: _part(table, name, unit) for unit, name in units.items() if unit in _RANGES}
    if "date" in units:
        times = read_times(table.labels(units["date"]), units["date"], source)
    else:
        times = _dates_of(parts, source)
    if "clock" in units:
        times = times + read_clock(table.labels(units["clock"]), units["clock"], source)
    for unit, symbol in (("hour", "h"), ("minute", "min")):
        times = times + pd.to_timedelta(parts[unit], symbol) if unit in parts else times
    return times


def codes_a_date(table: Table, name: Hashable) -> bool:
    numbers = table.whole_numbers(name)
    decoded = None if numbers is None else codes.decode(numbers, name, Source())
    return isinstance(decoded, pd.DatetimeIndex)


def _part(table: Table, name: Hashable, unit: str) -> np.ndarray:
    labels = table.labels(name)
    numbers = part_numbers(labels, unit)
    if numbers.min(initial=0) < 0:
        row = int(np.argmin(numbers))
        where, cell = table.source.place(row).capitalize(), as_text(table.frame[name].iloc[row])
        raise ValueError(f"{where}: {cell!r} in column {name!r} is no {unit}.")
    return numbers


def _dates_of(parts: dict[str, np.ndarray], source: Source) -> pd.Index:
    years = parts["year"]
    if "day" not in parts and "week" in parts:
        return codes.of_weeks(years, parts["week"], source)
    if "day" not in parts and "month" not in parts and "quarter" in parts:
        return codes.of_quarters(years, parts["quarter"])
    starts = codes.of_months(years, parts.get("month", np.ones_like(years)))
    dates = starts + pd.to_timedelta(parts.get("day", np.ones_like(years)) - 1, "D")
    spills = (dates.month != starts.month) if "month" in parts else (dates.year != years)
    if spills.any():
        raise ValueError(f"The date on {source.place(np.argmax(spills))} does not exist.")
    return dates
