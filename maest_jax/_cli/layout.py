"""Finding the table among a file's rows: its header, its data and what surrounds them."""

import collections
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .cells import Row
from .values import kind

_SAMPLED_ROWS = 200


def as_name(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def column_kind(cells: Sequence[Any]) -> str:
    """What most of a column's cells are."""
    kinds = collections.Counter(map(kind, cells[:: len(cells) // _SAMPLED_ROWS + 1]))
    del kinds["missing"]
    return kinds.most_common(1)[0][0] if kinds else "number"


def find_table(
    path: Path, rows: list[Row], header: bool | None, notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The names and the data, without titles, comments, footnotes and empty rows or columns."""
    rows = [row for row in rows if _filled(row) and not _is_comment(row)]
    if len(rows) < 2:
        raise ValueError(f"{path} holds no table.")
    usual = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    while usual > 1 and len(rows) > 2 and _is_lone_text(rows[-1]):
        notes.append(f"Skipped line {rows.pop().line}, a note below the table.")
    start = _first_data_row(path, rows, usual, header)
    titles, body = _titles(rows, start, usual, header), rows[start:]

    width = max(usual, len(titles))
    for row in body:
        if any(cell != "" for cell in row.cells[width:]):
            raise ValueError(
                f"Line {row.line} has more cells than the other rows. Quote any number that holds "
                "the delimiter."
            )
    titles, body = (
        _padded(titles, width),
        [Row(line, _padded(cells, width)) for line, cells in body],
    )
    kept = [
        place
        for place in range(width)
        if titles[place] != "" or any(row.cells[place] != "" for row in body)
    ]
    names = [as_name(titles[place]) or f"column{number}" for number, place in enumerate(kept, 1)]
    if repeated := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise ValueError(f"The column name {repeated[0]!r} appears more than once.")
    return names, [Row(line, [cells[place] for place in kept]) for line, cells in body]


def _padded(cells: list[Any], width: int) -> list[Any]:
    return (cells + [""] * width)[:width]


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_lone_text(row: Row) -> bool:
    return _filled(row) == 1 and kind(row.cells[0]) == "text"


def _is_comment(row: Row) -> bool:
    """Spreadsheet errors such as #DIV/0! also begin with a hash, and must be reported."""
    first = str(row.cells[0])
    return (
        first.startswith("#")
        and (first[1:2] in " #" or not first.isupper())
        and kind(first) == "text"
        and len(first) > 1
    )


def _first_data_row(path: Path, rows: list[Row], width: int, header: bool | None) -> int:
    sampled = [
        _padded(row.cells, width) for row in rows[len(rows) > 2 :: len(rows) // _SAMPLED_ROWS + 1]
    ]
    kinds = [column_kind(cells) for cells in zip(*sampled, strict=True)]

    def is_data(row: Row) -> bool:
        typed = [
            (kind(cell), usual)
            for cell, usual in zip(row.cells, kinds, strict=False)
            if usual != "text"
        ]
        has_value = width == 1 or any(own != "missing" for own, _ in typed) or _filled(row) > 1
        return bool(typed) and has_value and all(own in (usual, "missing") for own, usual in typed)

    start = next((place for place, row in enumerate(rows) if is_data(row)), None)
    if start is None:
        raise ValueError(
            f"{path} has no column of numbers; line {rows[-1].line} reads {rows[-1].cells[:5]}."
        )
    # A row with a typo, or of units, counts as data and is reported, not taken for the header.
    while start and not header and _is_partly_data(rows[start - 1]):
        is_below_names = start > 1 and _filled(rows[start - 2]) >= _filled(rows[start])
        if not (is_below_names or kind(rows[start - 1].cells[0]) == "date"):
            break
        start -= 1
    return max(start, 1) if header else start


def _is_partly_data(row: Row) -> bool:
    return any(cell != "" and (kind(cell) != "text" or cell[0] in "([#") for cell in row.cells)


def _titles(rows: list[Row], start: int, width: int, header: bool | None) -> list[Any]:
    if start == 0 or header is False:
        return []
    above, first = rows[start - 1], rows[start]
    if not header and _filled(above) < min(_filled(first) - 1, 2):
        return []  # a title over a table without names
    unnamed_labels = len(above.cells) == width - 1 and first.cells[-1] != ""  # as R writes them
    return ["", *above.cells] if unnamed_labels else above.cells
