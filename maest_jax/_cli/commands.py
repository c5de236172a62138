"""What the commands do."""

import argparse
import contextlib
import dataclasses
import io
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from .._papers import broersen, demo, ludwig
from .._process.checks import whole_number
from .._reports.summary import format_table, printable
from .._results.fitting import FitWarning, fit
from .._results.forecasts import normal_quantile
from .._results.results import Result
from .._results.selection import select
from .._tables.extras import require
from .._tables.files import Hints, read_file
from .._tables.panel import Panel
from .writing import check_output, write_tables

_MOST_PRINTED_ROWS = 60


def run(options: argparse.Namespace) -> bool:
    """False if `check` found a mismatch. Any other failure raises."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if options.command == "check":
        from .._check.report import check  # SciPy's signal module is slow to import

        names = options.only and options.only.split(",")
        return check(names, options.series, partial(print, flush=True))
    {"fit": _fit, "reproduce": _reproduce, "demo": _demo}[options.command](options)
    return True


def _note(message: Any) -> None:
    print(f"maest: {printable(message)}", file=sys.stderr)


def _fit(options: argparse.Namespace) -> None:
    normal_quantile(options.level)
    if options.forecast is not None:
        whole_number("--forecast", options.forecast, 1)
    if options.output:
        check_output(options.output, options.file, options.forecast is not None)
    panel = read_file(options.file, Hints(*(getattr(options, name) for name in Hints._fields)))
    for note in panel.notes:
        _note(note)
    panel = dataclasses.replace(panel, notes=())  # or the summary would repeat them
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        result = _estimate(options, panel)
    failures = [warning.message for warning in caught if warning.category is FitWarning]
    if not result.ok.any() and not (options.output or options.forecast):
        raise ValueError(failures[0])
    for message in failures:
        _note(message)

    tables = {"estimates": result.to_frame().reset_index()}
    print(result.summary())
    if len(result.names) > 1:
        _print_table(
            tables["estimates"].drop(columns=["aic", "bic", "cov_ok"], errors="ignore"),
            options.output,
        )
    if options.forecast:
        tables["forecast"] = result.forecast(options.forecast).to_frame(options.level)
        _print_table(tables["forecast"], options.output)
    if options.output:
        _note("wrote " + " and ".join(map(str, write_tables(options.output, tables))))


def _estimate(options: argparse.Namespace, panel: Panel) -> Result:
    shared: dict[str, Any] = {"include_mean": options.mean, "progress": sys.stderr.isatty()}
    if not options.select:
        return fit(
            panel,
            options.order or (0, 1, 1),
            options.seasonal_order,
            options.method,
            options.refine,
            **shared,
        )
    if options.method != "mle":
        raise ValueError("--select compares exact likelihoods, so it needs --method mle.")
    order = options.order or (2, 1, 4)
    if len(order) != 3:
        raise ValueError(f"--order must be p,d,q, not {order}.")
    return select(
        panel,
        order[0],
        order[2],
        order[1],
        options.select,
        max_seasonal_order=options.seasonal_order,
        **shared,
    )


def _print_table(table: pd.DataFrame, output: Path | None) -> None:
    """In full, unless a file is getting it anyway."""
    shown = table.head(_MOST_PRINTED_ROWS) if output else table
    print("\n" + format_table(shown).to_string(index=False))
    if len(shown) < len(table):
        print(f"... and {len(table) - len(shown):,} more rows")


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
    else:
        with require("distributed", "dask").Client(address, timeout=20) as client:
            yield client


def _reproduce(options: argparse.Namespace) -> None:
    require("matplotlib", "plot")  # before the wait, not after it
    options.output.mkdir(parents=True, exist_ok=True)
    with _client(options.scheduler) as executor:
        shared = {"seed": options.seed, "checkpoint": options.checkpoint, "executor": executor}
        shared |= {} if options.reps is None else {"reps": options.reps}
        if options.paper == "ludwig":
            ludwig.reproduce(options.output, points=options.points, **shared)
        else:
            broersen.reproduce(options.output, **shared)


def _demo(options: argparse.Namespace) -> None:
    require("matplotlib", "plot")
    options.output.mkdir(parents=True, exist_ok=True)
    demo.run(options.output)
