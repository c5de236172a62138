"""Numbers and dates as people spell them. Where two readings differ, neither is guessed."""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._host.calendars import place

_MISSING = frozenset(
    {
        "",
        ".",
        "..",
        "-",
        "--",
        "–",
        "—",
        "?",
        "na",
        "n/a",
        "n.a.",
        "#n/a",
        "nan",
        "null",
        "none",
        "<na>",
    }
)
_SPACES = " '’\u00a0\u202f\u2009"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_QUARTER = re.compile(
    r"(?P<year>\d{4})[-/: ]?q(?P<quarter>[1-4])|q(?P<first>[1-4])[-/ ]?(?P<second>\d{4})",
    re.IGNORECASE,
)
_DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}([ T,].*)?|\d{{4}}[-/M]\d\d?|\d\d?[-/]\d{{4}}"
    rf"|(\w+, )?(\d\d?[-/. ]*)?({_MONTHS})[a-z]*[-/., ]+\d[\d:,/ -]*([ap]m)?"
    rf"|\d{{4}}[- ]({_MONTHS})[a-z]*|{_QUARTER.pattern}",
    re.IGNORECASE,
)
_DAYS = [
    *(
        separator.join(order)
        for separator in "-/."
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year))
    ),
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y/%m", "%YM%m", "%m/%Y", "%m-%Y"),
    *(
        pattern.replace("%b", month)
        for month in ("%b", "%B")
        for pattern in (
            "%d %b %Y",
            "%d-%b-%Y",
            "%d-%b-%y",
            "%d%b%Y",
            "%b %d, %Y",
            "%b %d %Y",
            "%A, %b %d, %Y",
            "%b %Y",
            "%b-%Y",
            "%b-%y",
            "%Y %b",
            "%Y-%b",
        )
    ),
]
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)",
        re.IGNORECASE | re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {
    mark: str.maketrans({mark: ".", other: None, "\u2212": "-"} | dict.fromkeys(_SPACES))
    for mark, other in (".,", ",.")
}


@functools.lru_cache(1 << 16)
def kind(cell: Any) -> str:
    """ "missing", "number", "date" or "text"."""
    if not isinstance(cell, str):
        return "number"
    if cell.lower() in _MISSING:
        return "missing"
    if _NUMBERS["."].fullmatch(cell) or _NUMBERS[","].fullmatch(cell):
        return "number"
    return "date" if _DATE.fullmatch(cell) else "text"


def decimal_mark(cells: Iterable[tuple[int, Any]], delimiter: str | None) -> str:
    """The one mark that all of a file's numbers, given with their lines, agree on."""
    only: dict[str, tuple[int, str]] = {}
    unclear = None
    for line, cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                only.setdefault(marks[0], (line, cell))
            elif marks:
                unclear = unclear or (line, cell)
    if len(only) == 2:
        (a, first), (b, second) = only.values()
        raise ValueError(
            f"Line {a} has {first!r} and line {b} has {second!r}: the decimal marks differ. Use "
            "one throughout."
        )
    if unclear and not only and (delimiter != "," or "," in unclear[1]):
        raise ValueError(
            f"On line {unclear[0]}, the mark in {unclear[1]!r} could be decimal or group "
            "thousands. "
            "Say which is the decimal one with --decimal . or --decimal ,"
        )
    return next(iter(only), ".")


def parse_numbers(
    name: str, cells: Sequence[Any], lines: Sequence[int], decimal: str
) -> np.ndarray:
    numbers = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            numbers[row] = cell
        elif _NUMBERS[decimal].fullmatch(cell):
            numbers[row] = float(cell.translate(_TO_PYTHON[decimal]))
        elif cell.lower() not in _MISSING:
            raise ValueError(
                f"Line {lines[row]}: {cell[:40]!r} in column {name!r} is not a number. Correct it, "
                "or choose other columns with --columns."
            )
    return numbers


def parse_dates(
    name: str, cells: Sequence[Any], lines: Sequence[int], date_format: str | None
) -> pd.Index:
    codes, distinct = pd.factorize(
        np.array([str(int(cell)) if not isinstance(cell, str) else cell for cell in cells], object)
    )
    quarters = [_QUARTER.fullmatch(cell) for cell in distinct]
    if date_format is None and all(quarters):
        return pd.PeriodIndex(
            [f"{q['year'] or q['second']}Q{q['quarter'] or q['first']}" for q in quarters if q],
            freq="Q",
        )[codes]
    formats = (
        [date_format]
        if date_format
        else ["ISO8601", *(day + clock for day in _DAYS for clock in _CLOCKS)]
    )
    attempts = {
        pattern: _parse(distinct, pattern)
        for pattern in formats
        if not _parse(distinct[:1], pattern).hasnans
    }
    readings = {pattern: dates for pattern, dates in attempts.items() if not dates.hasnans}
    if not readings:
        best = min(attempts.values(), key=lambda dates: dates.isna().sum(), default=None)
        row = 0 if best is None else int(np.argmax(best.isna()[codes]))
        raise ValueError(
            f"Line {lines[row]}: {str(cells[row])[:40]!r} in column {name!r} is not a date like "
            "the others. Correct it, or give --date-format."
        )
    return _choose(name, readings, distinct)[codes]


def _parse(cells: np.ndarray, pattern: str) -> pd.DatetimeIndex:
    try:
        dates = pd.to_datetime(cells, format=pattern, errors="coerce")
    except ValueError:  # offsets that change with daylight saving
        dates = pd.to_datetime(cells, format=pattern, errors="coerce", utc=True)
    if "%y" in pattern and not dates.hasnans:
        dates = _settle_century(dates)
    return dates


def _settle_century(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Two-digit years: break the century where the data have their longest run of absent years."""
    years = np.unique(dates.year % 100)
    first = years[np.argmax(np.diff(years, prepend=years[-1] - 100))]
    full = 2000 + first + (dates.year % 100 - first) % 100
    full -= 100 * (full.max() > pd.Timestamp.now().year + 1)
    return pd.DatetimeIndex(
        [date.replace(year=year) for date, year in zip(dates, full, strict=True)]
    )


def _choose(
    name: str, readings: dict[str, pd.DatetimeIndex], cells: np.ndarray
) -> pd.DatetimeIndex:
    """Of day-first and month-first, the one that leaves a regular calendar, if only one does."""
    first = next(iter(readings.values()))
    if all(first.equals(dates) for dates in readings.values()):
        return first
    regular = {}
    for pattern, dates in readings.items():
        with contextlib.suppress(ValueError):
            if place(dates.unique(), name)[1].max() < 2 * len(dates):
                regular[pattern] = dates
    if len(regular) == 1:
        return next(iter(regular.values()))
    raise ValueError(
        f"Dates such as {cells[-1]!r} in column {name!r} can be read in more than one way. Give "
        "--date-format as " + " or ".join(map(repr, readings)) + "."
    )
