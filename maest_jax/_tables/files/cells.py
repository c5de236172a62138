"""A file as rows of cells, before anything is known about what they mean."""

import codecs
import collections
import csv
import inspect
import io
import itertools
import re
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

from ..extras import require
from ..spellings import Cell

MAX_FILE_BYTES = 2 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_NO_DELIMITER = "\x1f"
_SNIFFED_LINES = 500


class Row(NamedTuple):
    line: int
    cells: list[Cell]  # trimmed text, or a workbook's numbers and dates


class Cells(NamedTuple):
    rows: list[Row]
    delimiter: str | None  # None for a workbook
    notes: list[str]


def read_cells(path: Path, encoding: str | None, delimiter: str | None, sheet: str | None) -> Cells:
    if path.stat().st_size > MAX_FILE_BYTES:
        raise ValueError(f"{path} is larger than {MAX_FILE_BYTES >> 30} GB. Convert it to Parquet.")
    content = path.read_bytes()
    if content.startswith(_WORKBOOK_SIGNATURES):
        return _read_workbook(path, content, sheet)
    text, notes = _decode(path, content, encoding)
    if declared := re.match(r"\"?sep=(.)\"?\s*?(?=[\r\n])", text):  # Excel's own declaration
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    delimiter = _sniff(text) if delimiter is None else _DELIMITER_NAMES.get(delimiter, delimiter)
    if len(delimiter) != 1:
        raise ValueError(f"--delimiter must be one character, 'tab' or 'space', not {delimiter!r}.")
    try:
        return Cells(_split(text, delimiter), delimiter, notes)
    except csv.Error as error:
        raise ValueError(
            f"{path} is not a readable table: {error}. Check its quotation marks."
        ) from None


def _decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    # In UTF-16 every second byte of a Latin letter is zero. A binary file has zeros in both places.
    first = content[:200:2].count(0)
    second = content[1:200:2].count(0)
    if encoding is None and abs(first - second) > len(content[:200]) // 4:
        encoding = "utf-16-le" if second > first else "utf-16-be"
    notes = []
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding named {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(
                f"{path} is not {encoding} text at byte {error.start}. Name its encoding with "
                "--encoding."
            ) from None
        text = content.decode("cp1252", errors="replace")
        notes.append(
            "The file is not UTF-8 and was read as Windows-1252. If names look wrong, use "
            "--encoding."
        )
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(
            f"{path} is not text, a workbook or Parquet. Unpack it if it is compressed, or export "
            "the table as CSV from the program that wrote it."
        )
    return text, notes


def _split(text: str, delimiter: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = [
        Row(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells])
        for cells in reader
    ]
    if delimiter == " ":
        return [Row(line, list(filter(None, cells))) for line, cells in rows]
    return rows


def _sniff(text: str) -> str:
    """The first candidate that splits most lines. A comma or a space may be part of a number."""
    sampled = text[: 1 << 22].splitlines()[:_SNIFFED_LINES]
    lines = [line for line in sampled if line.strip() and not line.startswith("#")]
    for delimiter in "\t;|, ":
        try:
            widths = [len(row.cells) for row in _split("\n".join(lines), delimiter)]
        except csv.Error:
            continue
        width, count = collections.Counter(widths).most_common(1)[0] if widths else (1, 0)
        splits_most = width > 1 and count > len(widths) / 2
        if splits_most and not (delimiter in ", " and _is_one_column(lines, widths, delimiter)):
            return delimiter
    return _NO_DELIMITER


def _is_one_column(lines: list[str], widths: list[int], delimiter: str) -> bool:
    """Whether this is rather a single column of numbers with decimal commas or grouped digits."""
    grouped = re.compile(
        rf"[-+\u2212]?(\d{{1,3}}({delimiter}\d{{3}})+([.,]\d+)?|[\d.]+(,\d+)?([eE][-+]?\d+)?)"
    )
    numbers = [bool(grouped.fullmatch(line.strip())) for line in lines]
    if not any(numbers):
        return False
    start = numbers.index(True)
    body = zip(numbers[start:], widths[start:], strict=False)
    if any(width != 1 and not is_number for is_number, width in body):
        return False
    if delimiter == " " or (start and widths[start - 1] == 1) or len(set(widths[start:])) > 1:
        return not (start and delimiter == "," and widths[start - 1] == max(widths))
    if start:
        return False
    firsts = [line.split(",")[0].strip() for line in lines]
    if all(first.isdigit() for first in firsts) and _are_nearly_consecutive(firsts):
        return False  # years, or a row count
    if any("." in line and not re.search(r"\.\d{3}\b", line) for line in lines):
        return False
    raise ValueError(
        f"A line such as {lines[0]!r} could be two columns or one number. Use --delimiter , for "
        "two columns, or --delimiter ';' for one."
    )


def _are_nearly_consecutive(texts: list[str]) -> bool:
    numbers = list(map(int, texts))
    are_distinct = len(set(texts)) == len(texts)
    return are_distinct and max(numbers) - min(numbers) < len(texts) + len(texts) // 4


def _read_workbook(path: Path, content: bytes, sheet: str | None) -> Cells:
    calamine = require("python_calamine", "files")
    try:
        workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        if sheet is not None and sheet not in workbook.sheet_names:
            raise ValueError(f"{path} has no sheet {sheet!r}, only {workbook.sheet_names}.")
        names = [sheet] if sheet else workbook.sheet_names
        # Later versions warn unless they are told whether to load merged ranges.
        asks = "load_merged_cells" in inspect.signature(workbook.get_sheet_by_name).parameters
        options = {"load_merged_cells": False} if asks else {}
        sheets = {name: workbook.get_sheet_by_name(name, **options) for name in names}
    except calamine.CalamineError as error:
        raise ValueError(f"{path} is not a readable workbook: {error}") from None
    filled = [name for name, found in sheets.items() if found.height > 2] or list(sheets)[:1]
    if len(filled) > 1:
        raise ValueError(f"{path} has several sheets, {filled}. Choose one with --sheet.")
    rows = sheets[filled[0]].to_python(skip_empty_area=False)
    notes = []
    if "xl/workbook.xml" in _members(content):
        _restore_errors(content, filled[0], rows)
    elif any("" in cells for cells in rows):
        notes.append(
            "In this format a cell with an error reads as empty. Save as .xlsx to see any."
        )
    numbered = [Row(line, list(map(_workbook_cell, cells))) for line, cells in enumerate(rows, 1)]
    return Cells(numbered, None, notes)


def _members(content: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(content)).namelist() if content.startswith(b"PK") else []


def _restore_errors(content: bytes, sheet: str, rows: list[list[Cell]]) -> None:
    """Calamine reads #DIV/0! as an empty cell. The slower reader is used only if there is one."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        if not any(b't="e"' in part or b"t='e'" in part for part in parts):
            return
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = require("openpyxl", "files").load_workbook(io.BytesIO(content), True, data_only=True)
        book[sheet].reset_dimensions()
        for cell in itertools.chain.from_iterable(book[sheet].iter_rows()):
            if cell.data_type == "e":
                rows[cell.row - 1][cell.column - 1] = cell.value


def _workbook_cell(value: object) -> Cell:
    if isinstance(value, float | int) and not isinstance(value, bool):
        return value
    return str(value).strip()  # dates print as ISO 8601
