"""Tables whose time runs across the top, turned so that it runs down."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from . import codes
from .source import Source, listed
from .spellings import as_text, kind
from .table import Table
from .times import part_number, part_numbers, read_times, word

_LEAST_TIMES = 3
_YEARS = 1700, 2200


def time_headings(names: Sequence[Hashable]) -> list[Hashable]:
    """Those that are dates, or years or coded months in equal steps, if they are most of all."""
    if isinstance(names, pd.DatetimeIndex | pd.PeriodIndex):
        return list(names)
    if pd.api.types.is_integer_dtype(names):
        return list(names) if len(names) >= _LEAST_TIMES and _are_times(np.asarray(names)) else []
    labelled = [(name, as_text(name).strip()) for name in names]
    found = [name for name, text in labelled if kind(text) == "date"]
    if not found:
        found = [name for name, text in labelled if text.isdecimal() and len(text) < 9]
        numbers = np.array([int(as_text(name)) for name in found])
        if len(found) < _LEAST_TIMES or not _are_times(numbers):
            return []
    return found if len(found) >= max(_LEAST_TIMES, len(names) / 2) else []


def _are_times(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    if _YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1]:
        return bool(np.ptp(steps) == 0 or np.mean(np.abs(steps) == 1) >= 0.5)
    return any(codes.decode(numbers, name, Source()) is not None for name in ("", "week"))


def turn(table: Table, ids: list[Hashable]) -> Table | None:
    """A table with a series in each row, as one with a series in each column."""
    frame, source = table.frame, table.source
    headings = time_headings(frame.columns)
    if not headings:
        return None
    others = frame.columns[~frame.columns.isin(headings)].tolist()
    has_labels = others or frame.index.dtype.kind not in "iuf"
    if not has_labels and not source.on_command_line and kind(as_text(headings[0])) == "number":
        return None  # numbers name a frame's series as often as its times
    used = ids or [name for name in others if table.labels(name).is_unique][:1]
    used = used or [name for name in others if table.kinds[name] == "text"]
    names = table.joined_labels(used) if used else frame.index
    if names.has_duplicates:
        row = int(np.argmax(names.duplicated()))
        raise ValueError(f"The series {names[row]!r} has a second row, on {source.place(row)}.")

    source.note("Time runs across the top, so each row was read as a series.")
    if unused := [name for name in others if name not in used]:
        source.note(f"Left out {listed(unused)}: not among the times.")
    across = replace(source, noun="column", numbers=frame.columns.get_indexer(headings) + 1)
    times = read_times(frame.columns if not others else pd.Index(headings), "the header", across)
    turned = pd.DataFrame(table.numbers(headings), times.rename("time"), names)
    return Table(turned, across)


def unfold(table: Table, free: list[Hashable], times: pd.Index | None) -> pd.Series | None:
    """One series, from a row for each year with a column for each month or quarter."""
    if times is None or times.dtype.kind not in "iu" or times.has_duplicates or len(free) > 20:
        return None
    for unit, count, dates in (("month", 12, codes.of_months), ("quarter", 4, codes.of_quarters)):
        parts = {name: part_number(name, unit) for name in free if kind(as_text(name)) == "text"}
        # M1, M2 and M3 are more often series than months.
        parts = {name: n for name, n in parts.items() if n > 0 and not re.match(r"m\d", word(name))}
        has_every_part = sorted(parts.values()) == list(range(1, count + 1))
        if has_every_part and part_numbers(times, "year").min(initial=0) >= 0:
            option = table.source.option("time")
            table.source.note(
                f"Read the {unit}s across the top as one series. For a series each, name the years "
                f"with {option}."
            )
            if unused := [name for name in free if name not in parts]:
                table.source.note(f"Left out {listed(unused)}: not among the {unit}s.")
            years = np.repeat(times.to_numpy(), count)
            index = dates(years, np.tile(list(parts.values()), len(times)))
            values = table.numbers(list(parts)).T.ravel()
            series = pd.Series(values, index, name="value").sort_index()
            return series.loc[series.first_valid_index() : series.last_valid_index()]
    return None
