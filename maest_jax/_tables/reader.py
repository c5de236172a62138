"""From what users hold (arrays, lists, frames and files' tables, wide or long) to a `Panel`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from . import across, roles
from .calendars import Calendar
from .panel import Keys, Panel, Regressors
from .placing import Placed, place, place_together
from .source import ColumnNames, Columns, Dataset, Source, listed
from .table import Table, as_numbers
from .times import combine, word


def to_panel(
    data: Dataset | Panel | Table, columns: Columns, source: Source | None = None
) -> Panel:
    if isinstance(data, Panel):
        return data
    source = data.source if isinstance(data, Table) else source or Source()
    panel = _of_anything(as_pandas(data), columns, source)
    if len(panel) == 0:
        raise ValueError("`data` holds no series.")
    return replace(panel, notes=tuple(source.notes))


def _of_anything(data: Dataset | Table, columns: Columns, source: Source) -> Panel:
    if isinstance(data, Table):
        return _of_table(data, columns)
    if isinstance(data, pd.DataFrame):
        return _of_table(Table(_with_index_as_columns(data, columns), source), columns)
    use_times = columns.time is not False
    if columns._replace(time=columns.time if use_times else None) != Columns():
        raise ValueError("`id_col`, `time_col` and `value_col` apply only to a data frame.")
    if isinstance(data, pd.Series) and data.index.nlevels == 2 and use_times:
        return _of_anything(data.to_frame(), columns, source)
    if isinstance(data, pd.Series):
        name = 0 if data.name is None else data.name
        return replace(_of_list([data], [name], use_times, source), shape=())
    if isinstance(data, Mapping):
        return _of_list(list(data.values()), list(data), use_times, source)
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        names: Any = [getattr(item, "name", None) for item in data]
        names = names if all(names) and len(set(names)) == len(names) else range(len(data))
        return _of_list(data, names, use_times, source)
    array = as_numbers(data, "`data`")
    if array.ndim == 0:
        raise ValueError(
            "`data` must be a series or a batch of them, with time last, not a single value."
        )
    return Panel.of_array(array)


def as_pandas(data: Any) -> Any:
    """Another library's frame must not pass for an array, whose time runs the other way."""
    library = type(data).__module__.split(".")[0]
    if library == "polars":
        return _from_polars(data)
    if library.startswith("dask") and hasattr(data, "index"):
        return data.compute()
    if library == "pandas" or not hasattr(data, "columns"):
        return data
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, pd.DataFrame):
        return data
    raise ValueError(f"Convert the {library} {type(data).__name__} to a pandas or polars frame.")


def _from_polars(data: Any) -> Any:
    """Column by column, which needs no pyarrow."""
    if hasattr(data, "collect"):
        data = data.collect()
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    series = pd.Series(data.to_numpy(), name=data.name or None)
    zone = getattr(data.dtype, "time_zone", None)
    return series.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else series


def _of_list(
    items: Sequence[Dataset], names: Sequence[Hashable], use_times: bool, source: Source
) -> Panel:
    if not items:
        raise ValueError("`data` holds no series.")
    rows, times = [], {}
    for number, (name, item) in enumerate(zip(names, map(as_pandas, items), strict=True)):
        rows.append(as_numbers(item, f"The series {name!r}"))
        if rows[-1].ndim != 1:
            raise ValueError(
                f"In a list of series each must have one axis, but series {name!r} has shape "
                f"{rows[-1].shape}."
            )
        has_index = use_times and isinstance(item, pd.Series)
        if has_index and (own := roles.index_times(item.index, source)) is not None:
            times[number] = own
    placed = _place_each(times, names, source)
    _note_gaps(list(placed.values()), source)
    rows = [_spread(row, placed[n].positions) if n in placed else row for n, row in enumerate(rows)]
    plain = Calendar()
    calendars = [placed[n].calendar if n in placed else plain for n in range(len(rows))]
    return Panel.of_rows(rows, names, calendars)


def _place_each(
    times: dict[int, pd.Index], names: Sequence[Hashable], source: Source
) -> dict[int, Placed]:
    """Dates share a calendar as in a long frame, unless each index states its own."""
    indexes = list(times.values())
    are_dates = all(isinstance(index, pd.DatetimeIndex) for index in indexes)
    are_alike = are_dates and len({index.dtype for index in indexes}) == 1
    if len(times) < 2 or not are_alike or all(index.freq for index in indexes):
        return {n: place(own, f"series {names[n]!r}", source) for n, own in times.items()}
    lengths = [len(index) for index in indexes]
    members = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    within = replace(source, numbers=np.concatenate([np.arange(1, count + 1) for count in lengths]))
    every = indexes[0].append(indexes[1:])
    together = place_together(every, members, [names[n] for n in times], within)
    both = zip(times.items(), together, strict=True)
    return {n: place(own, "", source) if own.freq else placed for (n, own), placed in both}


def _spread(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Put the last axis in time order, with NaN for skipped periods."""
    if np.array_equal(positions, np.arange(len(positions))):
        return values
    spread = np.full((*values.shape[:-1], positions.max() + 1), np.nan)
    spread[..., positions] = values
    return spread


def _note_gaps(placed: Sequence[Placed], source: Source) -> None:
    if skipped := sum(own.skipped for own in placed):
        source.note(f"Times that have no row became gaps: {skipped:,}.")
    if any(own.calendar.cycles for own in placed):
        source.note(
            "The times skip the same part of every cycle, which was not taken for gaps. If it is, "
            "add rows with missing values."
        )


def _as_list(names: ColumnNames) -> list[Hashable]:
    return [] if names is None or names is False else names if isinstance(names, list) else [names]


def _with_index_as_columns(frame: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    named = [name for role in columns for name in _as_list(role)]
    is_named = any(name in frame.index.names for name in named)
    is_id = word(frame.index.name) in roles.ID_NAMES and frame.index.name not in frame.columns
    if frame.index.nlevels > 1 or is_named or is_id:
        frame = frame.reset_index()
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()]
        raise ValueError(f"The columns {listed(repeated)} appear more than once.")
    return frame


def _known(table: Table, role: str, names: ColumnNames) -> list[Hashable]:
    """On the command line a name may be in any case, and several are separated by commas."""
    columns, source = table.frame.columns, table.source
    if source.on_command_line and isinstance(names, str):
        folded = {str(name).casefold(): name for name in columns}
        parts = [names] if names.strip().casefold() in folded else names.split(",")
        names = [
            own if own in columns else folded.get(own.strip().casefold(), own) for own in parts
        ]
    for name in (names := list(dict.fromkeys(_as_list(names)))):
        if name not in columns:
            raise ValueError(
                f"{source.option(role)} is {name!r}, but the columns are {list(columns[:20])}."
            )
    return names


def _of_table(table: Table, columns: Columns) -> Panel:
    source, index = table.source, table.frame.index
    if table.frame.shape[1] == 0:
        raise ValueError("`data` holds no series.")
    ids, time = _known(table, "id", columns.id), _known(table, "time", columns.time)
    exog = _known(table, "exog", columns.regressors)
    free = [name for name in table.frame.columns if name not in ids + time + exog]
    times, only_counts_rows = None, roles.only_counts_rows(index)
    if columns.time is None:
        time = roles.time_columns(table, free) if free else []
        if not time and not (source.on_command_line and only_counts_rows):
            times = roles.index_times(index, source)
        is_undated = not time and (times is None or only_counts_rows)
        if is_undated and not exog and (turned := across.turn(table, ids)):
            return _of_table(turned, Columns(value=columns.value))
    elif len(time) == 1:
        time = roles.completed(table, time[0], [*time, *free])
    if time:
        times, only_counts_rows = combine(table, time), False
    if len(time) > 1:
        source.note(f"Read the time from {listed(time)} together.")
    free = [name for name in free if name not in time]
    chosen = _known(table, "value", columns.value)
    values = [name for name in chosen if name not in ids + time + exog]

    if columns == Columns() and (series := across.unfold(table, free, times)) is not None:
        return _of_table(Table(series.to_frame(), source), Columns())
    candidates = [name for name in free if name not in values[1:]]
    ids = ids or [name for name in roles.id_columns(table, candidates, times) if name not in values]
    free = [name for name in free if name not in ids]
    if ids:
        times = None if only_counts_rows else times
        panel = _of_long_table(table, times, ids, free, values, exog)
    elif values := values or roles.value_columns(table, free, times, None):
        label = f"the column {listed(time)}" if time else "the index"
        panel = _of_wide_table(table, times, label, values, exog)
    else:
        raise ValueError(f"There is no column of values beside {listed(table.frame.columns)}.")
    return replace(panel, keys=Keys(tuple(ids), tuple(time)))


def _with_regressors(panel: Panel, names: list[Hashable], rows: list[np.ndarray]) -> Panel:
    """`rows` has them for each series, or once for all."""
    if not names:
        return panel
    offsets = panel.offsets if len(rows) == len(panel) else 0 * panel.lengths
    values = np.concatenate(rows, axis=1, dtype=np.float64).T
    return replace(panel, regressors=Regressors(tuple(map(str, names)), values, offsets))


def _of_wide_table(
    table: Table, times: pd.Index | None, label: str, names: list[Hashable], exog: list[Hashable]
) -> Panel:
    source, columns = table.source, table.frame.columns
    values, index, calendar = table.numbers(names + exog), columns[columns.get_indexer(names)], None
    if times is None:
        lines = source.numbers
        if lines is not None and (skipped := lines[-1] - lines[0] + 1 - len(lines)):
            source.note(f"Skipped {skipped:,} empty rows. Write NA where a value is missing.")
    else:
        placed = place(times, label, source)
        _note_gaps([placed], source)
        values, calendar = _spread(values, placed.positions), placed.calendar
    panel = Panel.of_array(values[: len(names)], index, calendar)
    return _with_regressors(panel, exog, [values[len(names) :]])


def _of_long_table(
    table: Table,
    times: pd.Index | None,
    ids: list[Hashable],
    free: list[Hashable],
    chosen: list[Hashable],
    exog: list[Hashable],
) -> Panel:
    source, (series, names) = table.source, roles.series_ids(table, ids, times)
    chosen = chosen or roles.value_columns(table, free, times, series)
    if len(chosen) != 1:
        raise ValueError(
            f"A long table needs one column of values, but has {listed(chosen) or 'none'}. Name it "
            f"with {source.option('value')}."
        )
    values = table.numbers(chosen + exog)
    members = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
    rows, calendars = [values[:, own] for own in members], [Calendar()]
    if times is not None:
        placed = place_together(times, members, names.tolist(), source)
        _note_gaps(placed, source)
        rows = [_spread(own, where.positions) for own, where in zip(rows, placed, strict=True)]
        calendars = [where.calendar for where in placed]
    panel = Panel.of_rows([own[0] for own in rows], names, calendars)
    return _with_regressors(panel, exog, [own[1:] for own in rows] if exog else [])
