"""Columns with their kinds, from a frame or a file: all that the choice of roles looks at."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from . import spellings
from .source import Source

_SAMPLED_ROWS = 2000
_DATE_KINDS = frozenset({"date", "datetime", "datetime64", "period"})
_NUMBER_KINDS = frozenset(
    {"boolean", "decimal", "empty", "floating", "integer", "mixed-integer-float"}
)


class Table:
    """Of a frame, whose numbers are numbers."""

    def __init__(self, frame: pd.DataFrame, source: Source) -> None:
        self.frame, self.source = frame, source
        self._labelled: dict[Hashable, pd.Index] = {}
        self.kinds = {
            name: "number" if dtype.kind in "biuf" else self._kind(frame[name])
            for name, dtype in frame.dtypes.items()
        }

    def _kind(self, column: pd.Series) -> str:
        return kind_of(pd.Index(column, column.dtype))

    def numbers(self, names: Sequence[Hashable]) -> np.ndarray:
        """A row for each column."""
        chosen = self.frame if len(names) == self.frame.shape[1] else self.frame[list(names)]
        dtypes = set(chosen.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            values: np.ndarray = chosen[list(names)].to_numpy(float).T
            return values
        return np.stack([as_numbers(chosen[name], f"The column {name!r}") for name in names])

    def labels(self, name: Hashable) -> pd.Index:
        """A column as it would name rows or series."""
        if name not in self._labelled:
            self._labelled[name] = self._labels(name)
        return self._labelled[name]

    def _labels(self, name: Hashable) -> pd.Index:
        return pd.Index(self.frame[name], self.frame[name].dtype).rename(None)

    def joined_labels(self, names: Sequence[Hashable]) -> pd.Index:
        """One name for each row, from one column or several."""
        columns = [self.labels(name) for name in names]
        if len(columns) == 1:
            return columns[0]
        return pd.Index([" / ".join(map(str, parts)) for parts in zip(*columns, strict=True)])

    def plain_numbers(self, name: Hashable) -> np.ndarray:
        """NaN where a cell is anything more than digits."""
        column = self.frame[name]
        if column.dtype.kind not in "biuf":
            column = pd.to_numeric(column.astype(object), errors="coerce")
        values: np.ndarray = column.to_numpy(float, na_value=np.nan)
        return values

    def whole_numbers(self, name: Hashable) -> np.ndarray | None:
        if self.kinds[name] != "number":
            return None
        values = self.plain_numbers(name)
        exact = np.isfinite(values).all() and np.all((values % 1 == 0) & (np.abs(values) < 1e15))
        return values.astype(np.int64) if exact and len(values) else None


class TextTable(Table):
    """Of a file's cells, which become numbers only once they are known to be values."""

    def __init__(
        self, frame: pd.DataFrame, source: Source, delimiter: str | None, decimal: str | None
    ) -> None:
        super().__init__(frame, source)
        self._delimiter, self._decimal = delimiter, decimal

    def _kind(self, column: pd.Series) -> str:
        return spellings.column_kind(column.tolist())

    def numbers(self, names: Sequence[Hashable]) -> np.ndarray:
        columns = {name: self.frame[name].tolist() for name in names}
        cells, source = columns.values(), self.source
        mark = self._decimal or spellings.decimal_mark(cells, self._delimiter, source)
        return np.stack([spellings.parse_numbers(*own, mark, source) for own in columns.items()])

    def _labels(self, name: Hashable) -> pd.Index:
        cells = self.frame[name].tolist()
        return pd.Index([spellings.as_text(cell) or None for cell in cells], object)


def kind_of(values: pd.Index) -> str:
    """Of a frame's column or index. Text that spells numbers stays text."""
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
        return "date"
    if values.dtype.kind in "biufm":
        return "clock" if values.dtype.kind == "m" else "number"
    present = values[:: len(values) // _SAMPLED_ROWS + 1].dropna().astype(object)
    present = present if len(present) else values.dropna().astype(object)
    inferred = pd.api.types.infer_dtype(present)
    if inferred == "string":
        return spellings.column_kind(present.to_numpy()).replace("number", "text")
    if inferred in ("time", "timedelta"):
        return "clock"
    return "date" if inferred in _DATE_KINDS else "number" if inferred in _NUMBER_KINDS else "text"


def as_numbers(values: object, label: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"{label} must be rectangular, or a flat list of series.") from None
    if array.dtype.kind in "biuf":
        return array
    flat = pd.Series(array.ravel())
    if array.dtype.kind != "O" or pd.api.types.infer_dtype(flat.dropna()) not in _NUMBER_KINDS:
        others = (value for value in flat.dropna() if not isinstance(value, int | float))
        example = next(others, None)
        raise ValueError(
            f"{label} must hold real numbers, but has {example!r}. Convert it or leave it out."
        )
    return flat.to_numpy(float, na_value=np.nan).reshape(array.shape)
