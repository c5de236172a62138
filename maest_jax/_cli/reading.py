"""From a file to a frame with typed columns and known roles."""

import collections
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._host.extras import require
from .._host.frames import ID_NAMES, TIME_NAMES, looks_like_years
from . import values
from .cells import Row, read_cells

_ROW_LABELS = frozenset({"", "index", "rownames", "unnamed: 0", "obs", "row"})
_SAMPLED_ROWS = 200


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
    names, body = _find_table(path, rows, hints.header, notes)
    lines = [row.line for row in body]
    columns = dict(zip(names, zip(*(row.cells for row in body), strict=True), strict=True))
    kinds = {name: _column_kind(cells) for name, cells in columns.items()}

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
        typed[id_] = [_as_name(cell) or None for cell in columns[id_]]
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


def _as_name(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _column_kind(cells: Any) -> str:
    sample = cells[:: len(cells) // _SAMPLED_ROWS + 1]
    counts = collections.Counter(kind for kind in map(values.kind, sample) if kind != "missing")
    return counts.most_common(1)[0][0] if counts else "number"


def _find_table(
    path: Path, rows: list[Row], header: bool | None, notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The names and the rows of data, without titles, comments, footnotes and empty rows or columns."""
    rows = [row for row in rows if _filled(row) and not _is_comment(row)]
    if len(rows) < 2:
        raise ValueError(f"{path} holds no table.")
    width = max(len(row.cells) for row in rows)
    usual = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    sizes = {row.line: len(row.cells) for row in rows}
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    kinds = [
        _column_kind(cells)
        for cells in zip(*(row.cells for row in rows[len(rows) > 2 :]), strict=True)
    ]

    def is_data(row: Row) -> bool:
        pairs = [
            (values.kind(cell), kind)
            for cell, kind in zip(row.cells, kinds, strict=True)
            if kind != "text"
        ]
        return all(own in (kind, "missing") for own, kind in pairs) and (
            _filled(row) > 1 or any(own != "missing" for own, _ in pairs) or usual == 1
        )

    start = next((place for place, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise ValueError(
            f"{path} has no column of numbers; line {rows[-1].line} reads {rows[-1].cells[:5]}."
        )
    start = _settle_header(rows, start, header)
    while (
        usual > 1
        and len(rows) > start + 1
        and _filled(rows[-1]) == 1
        and not is_data(rows[-1])
        and values.kind(rows[-1].cells[0]) == "text"
    ):
        notes.append(f"Skipped line {rows.pop().line}, a note below the table.")
    body = rows[start:]
    top = (
        rows[start - 1]
        if start
        and header is not False
        and (header or _filled(rows[start - 1]) >= min(_filled(rows[start]) - 1, 2) or usual == 1)
        else None
    )
    if top is not None and sizes[top.line] == usual - 1 and kinds[0] != "text":
        top = (
            Row(top.line, ["", *top.cells[:-1]])
            if all(row.cells[usual - 1] != "" for row in body)
            else top
        )  # R leaves row labels unnamed
    titles = top.cells if top else [""] * width
    for row in body:
        if any(cell != "" for cell in row.cells[max(usual, sizes[top.line] if top else 0) :]):
            raise ValueError(
                f"Line {row.line} has more cells than the other rows. Quote any number that holds the delimiter."
            )
    kept = [
        place
        for place in range(width)
        if titles[place] != "" or any(row.cells[place] != "" for row in body)
    ]
    names = [_as_name(titles[place]) or f"column{number}" for number, place in enumerate(kept, 1)]
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"The column name {repeated[0]!r} appears more than once.")
    return names, [Row(line, [cells[place] for place in kept]) for line, cells in body]


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return (
        isinstance(first, str)
        and first.startswith("#")
        and values.kind(first) == "text"
        and _filled(row) == 1
    )


def _settle_header(rows: list[Row], start: int, header: bool | None) -> int:
    """Where the data begin. Rows after the first full one are data, so that a typo there is reported."""
    if header and start == 0:
        return 1
    full = [
        place
        for place, row in enumerate(rows[:start])
        if _filled(row) >= max(_filled(rows[start]), 2)
    ]
    if len(full) > 1 and any(
        values.kind(cell) in ("number", "date") for cell in rows[start - 1].cells
    ):
        return (
            max(
                place
                for place in full
                if place == full[0]
                or all(values.kind(cell) == "text" for cell in rows[place].cells)
            )
            + 1
        )
    if (
        len(full) > 1
        and all(_filled(rows[place]) == _filled(rows[start - 1]) for place in full[-2:])
        and full[-2] == start - 2
        and len(rows[start].cells) > 2
    ):
        return start - 1
    first = rows[start - 1].cells if start else []
    if start == 1 and header is None and any(values.kind(cell) == "date" for cell in first[:1]):
        return 0
    return start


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
    texts = list(map(_as_name, cells))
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
            f"The columns {found} all look like time. Name one with --time-column, or use --time-column none."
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
