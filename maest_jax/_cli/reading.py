"""From a file to a frame with typed columns and known roles."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._host.extras import require
from .._host.frames import ID_NAMES, TIME_NAMES, looks_like_years
from . import values
from .cells import read_cells
from .layout import as_name, column_kind, find_table

_ROW_LABELS = frozenset({"", "index", "rownames", "unnamed: 0", "obs", "row"})


class Hints(NamedTuple):
    """What the user said about the file."""

    columns: str | None = None
    time_column: str | None = None
    id_column: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None


class Table(NamedTuple):
    frame: pd.DataFrame
    time: Any
    id: Any
    notes: list[str]  # each guess that the user may want to overrule


def read_table(path: Path, hints: Hints) -> Table:
    with path.open("rb") as file:
        is_parquet = path.is_file() and file.read(4) == b"PAR1"
    if is_parquet:
        return _read_parquet(path, hints)
    rows, delimiter, notes = read_cells(path, hints.encoding, hints.delimiter, hints.sheet)
    names, body = find_table(path, rows, hints.header, notes)
    lines = [row.line for row in body]
    columns = dict(zip(names, zip(*(row.cells for row in body), strict=True), strict=True))
    kinds = {name: column_kind(cells) for name, cells in columns.items()}

    time = _time_column(columns, kinds, hints, notes)
    id_ = _id_column(columns, kinds, time, hints)
    series = _series_columns(names, {time, id_}, hints) or [
        name
        for name in names
        if name not in (time, id_) and not _is_row_label(name, columns[name], kinds[name], hints)
    ]
    if not series:
        raise ValueError(f"{path} has no column of values beside {names}.")
    numeric = (
        [*series, time]
        if time is not None and kinds[time] == "number" and not hints.date_format
        else series
    )
    decimal = hints.decimal or values.decimal_mark(
        (pair for name in numeric for pair in zip(lines, columns[name], strict=True)), delimiter
    )
    typed: dict[str, Any] = {
        name: values.parse_numbers(name, columns[name], lines, decimal) for name in numeric
    }
    if time is not None and time not in typed:
        typed[time] = values.parse_dates(time, columns[time], lines, hints.date_format)
    elif time is not None and np.all(typed[time] % 1 == 0):
        typed[time] = typed[time].astype(np.int64)
    if id_ is not None:
        typed[id_] = [as_name(cell) or None for cell in columns[id_]]
    if time is None and (skipped := lines[-1] - lines[0] + 1 - len(lines)):
        notes.append(f"Skipped {skipped:,} empty rows. Write NA where a value is missing.")
    return Table(pd.DataFrame(typed), time if time is not None else False, id_, notes)


def _read_parquet(path: Path, hints: Hints) -> Table:
    require("pyarrow", "files")
    frame = pd.read_parquet(path)
    frame = (
        frame.rename(columns=str)
        if frame.index.name is None
        else frame.rename(columns=str).reset_index()
    )
    time = False if hints.time_column == "none" else hints.time_column
    if chosen := _series_columns(list(frame.columns), set(), hints):
        roles = [
            name
            for name in frame
            if name in (time, hints.id_column)
            or name.lower() in TIME_NAMES | ID_NAMES
            or frame[name].dtype.kind == "M"
        ]
        frame = frame[list(dict.fromkeys([*roles, *chosen]))]
    return Table(frame, time, hints.id_column, [])


def _known(name: str, names: Any, option: str) -> str:
    matches = (
        [name]
        if name in names
        else [other for other in names if other.casefold() == name.strip().casefold()]
    )
    if len(matches) != 1:
        raise ValueError(f"{option} names {name!r}, but the columns are {list(names)[:20]}.")
    return matches[0]


def _series_columns(names: list[str], taken: set[Any], hints: Hints) -> list[str]:
    if hints.columns is None:
        return []
    wanted = [hints.columns] if hints.columns in names else hints.columns.split(",")
    return [
        name
        for name in dict.fromkeys(_known(name, names, "--columns") for name in wanted)
        if name not in taken
    ]


def _whole_numbers(cells: Any) -> np.ndarray | None:
    texts = list(map(as_name, cells))
    return (
        np.array(texts, np.int64)
        if all(text.isascii() and text.isdigit() and len(text) < 16 for text in texts)
        else None
    )


def _counts_rows(cells: Any) -> bool:
    numbers = _whole_numbers(cells)
    return numbers is not None and bool(np.all(np.diff(numbers) == 1))


def _is_row_label(name: str, cells: Any, kind: str, hints: Hints) -> bool:
    if hints.time_column == "none" and (kind == "date" or name.lower() in TIME_NAMES):
        return True
    return (name == "column1" or name.lower() in _ROW_LABELS) and _counts_rows(cells)


def _time_column(
    columns: dict[str, Any], kinds: dict[str, str], hints: Hints, notes: list[str]
) -> str | None:
    if hints.time_column is not None:
        return (
            None
            if hints.time_column == "none"
            else _known(hints.time_column, columns, "--time-column")
        )
    found = [name for name in columns if kinds[name] == "date"]
    found = found or [name for name in columns if name.lower() in TIME_NAMES and len(columns) > 1]
    if len(found) > 1:
        raise ValueError(
            f"The columns {found} all look like time. Name one with --time-column, or use "
            "--time-column none."
        )
    if found or len(columns) == 1:
        return found[0] if found else None
    name, cells = next(iter(columns.items()))
    numbers = _whole_numbers(cells)
    if numbers is None or not (_counts_rows(cells) or looks_like_years(pd.Index(numbers))):
        return None
    notes.append(
        f"Took the first column, {name!r}, as time. If it is a series, use --time-column none."
    )
    return name


def _id_column(
    columns: dict[str, Any], kinds: dict[str, str], time: str | None, hints: Hints
) -> str | None:
    if hints.id_column is not None:
        return _known(hints.id_column, columns, "--id-column")
    named = [
        name
        for name in columns
        if name.lower() in ID_NAMES
        and name != time
        and len(set(columns[name])) < len(columns[name])
    ]
    repeats = time is not None and len(set(columns[time])) < len(columns[time])
    found = named or [
        name for name in columns if repeats and kinds[name] == "text" and name != time
    ]
    return found[0] if len(found) == 1 else None
