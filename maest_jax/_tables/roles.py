"""Which columns of a table are its time, which name its series, and which are values."""

import contextlib
import unicodedata
from collections.abc import Hashable

import numpy as np
import pandas as pd

from . import codes
from .across import time_headings
from .placing import place
from .source import Source, listed
from .table import Table, TextTable, kind_of
from .times import UNIT_OF, codes_a_date, part_numbers, read_times, unit_of, word

TIME_NAMES = frozenset({
    "date", "dates", "datetime", "day", "ds", "month", "period", "quarter", "t", "time",
    "timestamp", "week", "year",
})  # fmt: skip
ID_NAMES = frozenset({"id", "series", "series_id", "unique_id"})
_ROW_LABELS = frozenset({"column1", "index", "rownames", "unnamed: 0", "obs", "row"})
_SUSPECT_NAMES = TIME_NAMES | ID_NAMES | _ROW_LABELS | UNIT_OF.keys()
_LEAST_ROWS_AN_ID = 3


def looks_like_years(numbers: np.ndarray) -> bool:
    """Whether these are four-digit numbers that fill most of their range, hardly any twice."""
    low, high, distinct = numbers.min(), numbers.max(), len(np.unique(numbers))
    return bool(low >= 1000 and high < 3000 and distinct >= 0.8 * max(high - low, len(numbers)))


def only_counts_rows(index: pd.Index) -> bool:
    if index.name is not None or index.dtype.kind not in "iu":
        return False
    return bool(index.empty or index.min() < 1000)  # or they may be years


def index_times(index: pd.Index, source: Source) -> pd.Index | None:
    """An index is time if it holds dates or years, is named like time, or rises in equal steps."""
    if index.nlevels > 1:
        return None
    name, kind = index.name or "the index", kind_of(index)
    is_text = pd.api.types.infer_dtype(index) == "string"
    is_iso = is_text and kind == "date" and bool(index[:1].str.match(r"\d{4}-\d\d").all())
    if word(index.name) in TIME_NAMES or is_iso or (kind in ("date", "clock") and not is_text):
        return read_times(index, name, source)
    if kind == "date":  # labels that only might be dates must not stop a fit
        with contextlib.suppress(ValueError):
            place(times := read_times(index, name, source), name, source)
            return times
        source.note("The index could not be read as dates, so the rows were taken as consecutive.")
    if index.dtype.kind not in "iuf" or len(index) < 2 or index.hasnans:
        return None
    steps = np.diff(np.asarray(index))
    is_regular = steps[0] > 0 and np.allclose(steps, steps[0])
    if is_regular or looks_like_years(index) or _is_a_code(np.asarray(index), name):
        return read_times(index, name, source)
    return None


def _is_a_code(numbers: np.ndarray, name: Hashable) -> bool:
    """Values may be dates by chance, but hardly in order and on a calendar as well."""
    steps, source = np.diff(numbers), Source()
    if len(numbers) < 3 or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    with contextlib.suppress(ValueError):
        if (times := codes.decode(numbers, name, source)) is not None:
            return place(times, "", source).skipped < len(numbers) / 2
    return False


def time_columns(table: Table, free: list[Hashable]) -> list[Hashable]:
    """Among the `free` ones: dates with their time of day, a year with its parts, or a code."""
    index = table.frame.index
    index_is_time = kind_of(index) in ("date", "clock") or word(index.name) in TIME_NAMES
    headings = set() if index_is_time else set(time_headings(table.frame.columns))
    free = [name for name in free if name not in headings]
    dates = [name for name in free if table.kinds[name] == "date"]
    if not dates and (index_is_time or len(free) < 2):
        return []
    units = _units(table, free)
    named = [name for name in free if word(name) in TIME_NAMES]
    has_parts = "year" in units and units.keys() & {"quarter", "month", "week", "day"}
    if not dates and has_parts and (len(named) > 1 or table.labels(units["year"]).has_duplicates):
        return [name for name in free if name in units.values()]
    dates = dates or [name for name in named if codes_a_date(table, name)][:1]
    found = dates or named or [units[unit] for unit in ("clock", "year") if unit in units][:1]
    if len(found) > 1:
        raise ValueError(
            f"The columns {listed(found)} all look like time. Name one with "
            f"{table.source.option('time')}."
        )
    return completed(table, found[0], free) if dates else found or _first_as_time(table, free[0])


def _units(table: Table, names: list[Hashable]) -> dict[str, Hashable]:
    return {unit: name for name in reversed(names) if (unit := unit_of(table, name))}


def completed(table: Table, name: Hashable, free: list[Hashable]) -> list[Hashable]:
    """A column of dates or years that repeat, and the columns that hold their finer parts."""
    units = _units(table, free)
    finer = ["clock"] if "clock" in units else ["hour", "minute"]
    if units.get("year") == name:
        finer = ["quarter", "month", "week", "day", *finer]
    elif table.kinds[name] != "date" and not codes_a_date(table, name):
        return [name]
    parts = [units[unit] for unit in finer if unit in units]
    return [name, *parts] if table.labels(name).has_duplicates else [name]


def _first_as_time(table: Table, name: Hashable) -> list[Hashable]:
    if table.kinds[name] != "number" or word(name) in ID_NAMES:
        return []
    # In a frame, whose author could have named it, a count or a year may as well be a series.
    whole = table.whole_numbers(name) if isinstance(table, TextTable) else None
    counts = whole is not None and (_counts_rows(whole) or looks_like_years(whole))
    if not (counts or _is_a_code(table.plain_numbers(name), name)):
        return []
    source = table.source
    source.note(
        f"Took the first column, {name!r}, as time. If it is a series, {source.without_time}."
    )
    return [name]


def _is_sorted(labels: pd.Index) -> bool:
    return bool(labels.is_monotonic_increasing or labels.is_monotonic_decreasing)


def _counts_rows(numbers: np.ndarray | None) -> bool:
    return numbers is not None and bool(np.all(np.diff(numbers) == 1))


def id_columns(table: Table, free: list[Hashable], times: pd.Index | None) -> list[Hashable]:
    """A table is long if a column is named like an id, or tells its repeated times apart."""
    if len(free) < 2:
        return []
    named = [name for name in free if word(name) in ID_NAMES and table.labels(name).has_duplicates]
    if times is None or not times.has_duplicates:
        return named[:1]

    ticks = pd.factorize(times)[0]

    def tell_apart(names: list[Hashable]) -> bool:
        keys = ticks
        for name in names:
            keys = pd.factorize(keys)[0] * (len(keys) + 1) + pd.factorize(table.labels(name))[0] + 1
        return 0 < len(names) < len(free) and bool(pd.Index(keys).is_unique)

    if tell_apart(named[:1]):
        return named[:1]
    texts = [name for name in free if table.kinds[name] == "text" or name in named]
    texts = [name for name in texts if 1 < table.labels(name).nunique() < len(times)]
    options = [[name] for name in texts] + [texts] * (len(texts) > 1)
    if times.duplicated().mean() > 1 / _LEAST_ROWS_AN_ID:
        numeric = [name for name in free if name not in texts and _may_number_series(table, name)]
        options += [[name] for name in numeric] + [[*texts, *numeric[:count]] for count in (1, 2)]
    found = next(filter(tell_apart, options), (named or texts)[:1])
    if found and found != named[:1]:
        option = table.source.option("id")
        table.source.note(f"Took {listed(found)} to name the series; {option} overrules that.")
    return found


def _may_number_series(table: Table, name: Hashable) -> bool:
    numbers = table.whole_numbers(name)
    return numbers is not None and 1 < len(np.unique(numbers)) <= len(numbers) / _LEAST_ROWS_AN_ID


def series_ids(
    table: Table, names: list[Hashable], times: pd.Index | None
) -> tuple[np.ndarray, pd.Index]:
    """Each row's series by number, and their names."""
    for name in names:
        labels = table.labels(name)
        if labels.hasnans or labels.empty:
            where = table.source.place(np.argmax(labels.isna()) if len(labels) else 0)
            raise ValueError(f"The id column {name!r} has no value on {where}.")
    numbers, found = pd.factorize(table.joined_labels(names))

    plain = list(map(_plainly_spaced, found))
    merged, fewer = pd.factorize(pd.Series(plain, dtype=object))
    if len(fewer) < len(found) and times is not None and _are_apart(merged[numbers], times):
        twins = fewer[np.bincount(merged) > 1]
        table.source.note(f"Took ids that differ only in spacing as one: {listed(twins)}.")
        return merged[numbers], pd.Index(fewer.tolist())
    return numbers, pd.Index(np.asarray(found))


def _plainly_spaced(name: Hashable) -> Hashable:
    return " ".join(unicodedata.normalize("NFC", name).split()) if isinstance(name, str) else name


def _are_apart(series: np.ndarray, times: pd.Index) -> bool:
    return not pd.MultiIndex.from_arrays([series, times]).has_duplicates


def value_columns(
    table: Table, free: list[Hashable], times: pd.Index | None, series: np.ndarray | None
) -> list[Hashable]:
    """The `free` ones, but for those that only label rows, series or times. It notes which."""

    def is_suspect(name: Hashable) -> bool:
        return table.kinds[name] != "number" or series is not None or word(name) in _SUSPECT_NAMES

    suspects = list(filter(is_suspect, free))
    labels = [name for name in suspects if _is_label(table, name, times, series, len(free))]
    if len(labels) == len(free):
        labels = [name for name in labels if table.kinds[name] != "number"]
    if labels:
        table.source.note(f"Left out {listed(labels)}: labels, not series.")
    return [name for name in free if name not in labels] if labels else free


def _is_label(
    table: Table, name: Hashable, times: pd.Index | None, series: np.ndarray | None, free: int
) -> bool:
    kind, labels, unit = table.kinds[name], table.labels(name), unit_of(table, name)
    is_file = table.source.on_command_line
    is_named_time = word(name) in TIME_NAMES or (unit and len(word(name)) > 1)
    if kind in ("date", "clock") or (times is None and is_named_time):
        return is_file or kind != "number" or (word(name) in TIME_NAMES and _is_sorted(labels))
    if word(name) in ID_NAMES and labels.is_unique:
        return kind == "text" or table.whole_numbers(name) is not None
    if word(name) in _ROW_LABELS and (is_file or word(name) == "unnamed: 0"):
        return _counts_rows(table.whole_numbers(name))
    if unit and isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        is_iso_week = unit == "week" and isinstance(times, pd.DatetimeIndex)
        own = times.isocalendar().week if is_iso_week else getattr(times, unit)
        return np.array_equal(part_numbers(labels, unit), own)
    if series is not None:
        pairs = pd.DataFrame({0: series, 1: pd.factorize(labels)[0]})
        return len(pairs.drop_duplicates()) == series.max() + 1
    return kind == "text" and labels.nunique() == 1 and (is_file or free == 2)
