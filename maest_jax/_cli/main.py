"""The command line's grammar. It imports nothing heavy, so that `--help` answers at once."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._running.exiting import INTERRUPTED, announce_status

_MISMATCH = 1
_USER_ERROR = 2


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_USER_ERROR, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _integers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.strip("() ").split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected whole numbers such as 0,1,1, not {text!r}"
        ) from None


def _assignments(text: str) -> dict[str, float]:
    try:
        pairs = (part.rsplit("=", 1) for part in text.split(","))
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected such as ar2=0,mean=1.5, not {text!r}") from None


def _boxcox(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, help="CSV, TSV, Excel or Parquet; wide (a column a series) or long"
    )
    model = parser.add_argument_group("model")
    model.add_argument(
        "--order",
        type=_integers,
        metavar="p,d,q",
        help="default 0,1,1; with --select the largest orders, default 2,1,4",
    )
    model.add_argument("--seasonal-order", type=_integers, metavar="P,D,Q,s")
    model.add_argument(
        "--method",
        default="mle",
        help="mle (default), or another estimator's name, such as durbin, css or whittle",
    )
    model.add_argument(
        "--refine", action="store_true", help="go on from that method to exact maximum likelihood"
    )
    model.add_argument(
        "--mean",
        action=argparse.BooleanOptionalAction,
        help="estimate a mean (default: only without differencing)",
    )
    model.add_argument(
        "--select",
        nargs="?",
        const="aicc",
        choices=["aic", "aicc", "bic"],
        help="choose the orders of each series (default aicc)",
    )
    model.add_argument(
        "--screen", action="store_true", help="with --select: pass over orders that fit the noise"
    )
    model.add_argument(
        "--auto", action="store_true", help="choose the differences, drift and all orders as well"
    )
    model.add_argument(
        "--period", type=int, help="with --auto: the season (default: the calendar's)"
    )
    model.add_argument("--reml", action="store_true", help="maximise the restricted likelihood")
    model.add_argument(
        "--exog",
        metavar="A,B",
        help="columns of regressors; last rows that have them and no value are the future",
    )
    model.add_argument("--fixed", type=_assignments, metavar="NAME=X,...", help="such as ar2=0")
    model.add_argument(
        "--boxcox",
        type=_boxcox,
        metavar="LAMBDA",
        help="fit transformed series: 0 for logs, or auto",
    )
    _add_reading(parser)
    output = _add_output(parser, "--forecast")
    output.add_argument(
        "--intervals",
        choices=["wald", "profile", "bootstrap"],
        help="add these, for the parameters",
    )
    output.add_argument("--save", type=Path, metavar="FILE", help="for `maest forecast`")


def _add_forecast(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("saved", type=Path, help="what `maest fit --save` wrote")
    parser.add_argument(
        "--data",
        dest="file",
        type=Path,
        metavar="FILE",
        help="new or longer series to go on from, with any regressors and their future rows",
    )
    _add_reading(parser)
    _add_output(parser, "--steps")


def _add_reading(parser: argparse.ArgumentParser) -> None:
    table = parser.add_argument_group("reading the file")
    table.add_argument(
        "--columns", metavar="A,B", help="the series to fit; in a long table, the column of values"
    )
    table.add_argument(
        "--time-column",
        metavar="NAME",
        help="or several, as Year,Month; 'none' takes the rows as consecutive",
    )
    table.add_argument("--id-column", metavar="NAME", help="of a long table; or several")
    table.add_argument("--series-in-rows", action="store_true", help="time runs from left to right")
    table.add_argument("--sheet", metavar="NAME")
    table.add_argument(
        "--encoding", help="default: by byte-order mark, else UTF-8, else Windows-1252"
    )
    table.add_argument("--delimiter", metavar="CHAR", help="or 'tab' or 'space'")
    table.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    table.add_argument("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    table.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )


def _add_output(parser: argparse.ArgumentParser, steps: str) -> argparse._ArgumentGroup:
    output = parser.add_argument_group("output")
    output.add_argument(steps, dest="steps", type=int, metavar="STEPS", help="to forecast")
    output.add_argument("--level", type=float, default=0.95, help="of the intervals (default 0.95)")
    output.add_argument(
        "--output",
        "-o",
        type=Path,
        metavar="FILE",
        help=".csv, .tsv, .xlsx, .parquet or .html; forecasts go to a second sheet or table, or "
        "to FILE-forecast",
    )
    return output


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="maest",
        description="Moving-average models for many series at once.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"maest {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, allow_abbrev=False)

    _add_fit(command("fit", "fit ARIMA models to the series in a file"))
    _add_forecast(command("forecast", "from a saved fit"))
    reproduce = command("reproduce", "run a paper's experiment and draw its figures")
    reproduce.add_argument("paper", choices=["ludwig", "broersen"])
    reproduce.add_argument(
        "--reps", type=int, help="replications (default: 500 for ludwig, 2000 for broersen)"
    )
    reproduce.add_argument(
        "--points", type=int, default=221, help="on each axis of Ludwig's grid (default 221)"
    )
    reproduce.add_argument("--seed", type=int, default=0)
    reproduce.add_argument(
        "--checkpoint", type=Path, metavar="FOLDER", help="go on from here after an interruption"
    )
    reproduce.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    check = command("check", "compare this machine's GPU, or CPU, with dense algebra, and time it")
    check.add_argument(
        "--only", metavar="A,B", help="these functions, such as durbin,mle,fit,study"
    )
    check.add_argument("--series", type=int, help="to time (default 16384, and on a CPU 256)")
    check.add_argument(
        "--require-gpu", action="store_true", help="exit with status 1, at once, if JAX found none"
    )
    demo = command("demo", "fit the Nile's flow and run a coarse Monte Carlo grid")
    for drawing in (reproduce, demo):
        drawing.add_argument(
            "--output",
            "-o",
            type=Path,
            default=Path("output"),
            metavar="FOLDER",
            help="default: output",
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    succeeded = True
    try:
        from . import commands

        succeeded = commands.run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = "".join(char if char.isprintable() else " " for char in str(error))
        print(f"maest: error: {message}", file=sys.stderr)
        return _USER_ERROR
    except KeyboardInterrupt:
        print("maest: interrupted", file=sys.stderr)
        announce_status(INTERRUPTED)
        return INTERRUPTED
    return 0 if succeeded else _MISMATCH
