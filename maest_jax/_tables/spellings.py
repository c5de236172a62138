"""What a cell holds, and numbers as people spell them."""

import collections
import functools
import itertools
import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from .source import Source

Cell = str | float  # of a file: only a workbook has numbers

_MISSING = frozenset({
    "", ".", "..", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none",
    "<na>",
})  # fmt: skip
_SPACES = " '’\u00a0\u202f\u2009"
MONTHS = "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"
_MONTHS = "|".join(MONTHS)
QUARTER = re.compile(r"(\d{4})[-/: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", re.IGNORECASE)
ISO_WEEK = re.compile(r"(\d{4})[-/ ]?w(0?[1-9]|[1-4]\d|5[0-3])", re.IGNORECASE)
FISCAL_YEAR = re.compile(r"(?:fy ?)?(\d{4})[-/–](\d\d|\d{4})", re.IGNORECASE)
_DATE = re.compile(
    rf"\d{{1,4}}([-/.]) ?\d\d?\1 ?\d{{1,4}}([ T,].*)?|\d{{4}}[-/M]\d\d?|\d\d?[-/]\d{{4}}"
    rf"|(\w+, )?(\d\d?[-/. ]*)?({_MONTHS})[a-z]*[-/., ]+\d[\d:,/ -]*([ap]m)?"
    rf"|\d\d?({_MONTHS})\d{{4}}"
    rf"|\d{{4}}[- ]({_MONTHS})[a-z]*|{QUARTER.pattern}|{ISO_WEEK.pattern}|{FISCAL_YEAR.pattern}",
    re.IGNORECASE,
)
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_UNIT = re.compile(r"(?:^|(?<=^[-+\u2212]))([A-Z]{0,2}[$€£¥₹₩])\s?|\s?([$€£¥₹₩%])$")
_SAMPLED_CELLS = 200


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
def kind(cell: Cell) -> str:
    """One of "missing", "number", "date", "clock" and "text"."""
    if not isinstance(cell, str):
        return "number"
    if cell.lower() in _MISSING:
        return "missing"
    if any(pattern.fullmatch(_UNIT.sub("", cell, 1)) for pattern in _NUMBERS.values()):
        return "number"
    return "date" if _DATE.fullmatch(cell) else "clock" if _CLOCK.fullmatch(cell) else "text"


def column_kind(cells: Sequence[Cell] | np.ndarray) -> str:
    """What most of a column's cells are."""
    kinds = collections.Counter(map(kind, cells[:: len(cells) // _SAMPLED_CELLS + 1]))
    del kinds["missing"]
    return kinds.most_common(1)[0][0] if kinds else "number"


def as_text(cell: object) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def decimal_mark(columns: Iterable[Sequence[Cell]], delimiter: str | None, source: Source) -> str:
    """The one mark that all the numbers in these columns agree on."""
    only: dict[str, tuple[str, str]] = {}
    unclear: dict[str, tuple[str, str]] = {}
    for row, cell in itertools.chain.from_iterable(map(enumerate, columns)):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            bare = _UNIT.sub("", cell, 1)
            marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(bare)]
            if len(marks) == 1 and marks[0] not in only:
                only[marks[0]] = source.place(row), cell
            elif len(marks) == 2 and (mark := "," if "," in cell else ".") not in unclear:
                unclear[mark] = source.place(row), cell
    if len(only) == 2:
        (a, first), (b, second) = only.values()
        raise ValueError(
            f"{a.capitalize()} has {first!r} and {b} has {second!r}: the decimal marks differ. Use "
            "one throughout."
        )
    if only or not unclear or (delimiter, *unclear) == (",", "."):
        return next(iter(only), ".")
    place, cell = unclear.get(",") or unclear["."]
    if (delimiter, *unclear) == (";", ","):
        source.note(
            f"Read the comma in {cell!r} as decimal. If it groups thousands, use --decimal ."
        )
        return ","
    raise ValueError(
        f"On {place}, the mark in {cell!r} could be decimal or group thousands. Say which is the "
        "decimal one with --decimal . or --decimal ,"
    )


def parse_numbers(
    name: Hashable, cells: Sequence[Cell], decimal: str, source: Source
) -> np.ndarray:
    numbers, pattern, unit = np.full(len(cells), np.nan), _NUMBERS[decimal], None
    for row, cell in enumerate(cells):
        if not isinstance(cell, str):
            numbers[row] = cell
        elif pattern.fullmatch(cell):
            numbers[row] = float(cell.translate(_TO_PYTHON[decimal]))
        elif (sign := _UNIT.search(cell)) and pattern.fullmatch(bare := _UNIT.sub("", cell, 1)):
            unit = unit or sign[0].strip()
            if unit != sign[0].strip():
                where = source.place(row).capitalize()
                raise ValueError(
                    f"{where}: {cell!r} in column {name!r} is not in {unit} as before."
                )
            numbers[row] = float(bare.translate(_TO_PYTHON[decimal]))
        elif cell.lower() not in _MISSING:
            raise ValueError(
                f"{source.place(row).capitalize()}: {cell[:40]!r} in column {name!r} is not a "
                "number. Correct it, or choose other columns with --columns."
            )
    if unit:
        source.note(f"Read the numbers in {name!r} as written, without their {unit}.")
    return numbers
