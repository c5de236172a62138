"""Reports that read well in a terminal and in a notebook."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from .._estimators.result import Status
from .._tables.panel import Panel

_MOST_LISTED = 20
_UNTRUSTED = (
    "Standard errors are not to be trusted: the AR and MA parts nearly cancel, or "
    "the likelihood is flat."
)


class Summary(str):
    """The report as text. A notebook shows it as tables."""

    _html: str

    @classmethod
    def of(cls, title: str, *parts: str | pd.DataFrame) -> Self:
        title = printable(title)
        tables = [part if isinstance(part, str) else format_table(part) for part in parts]
        texts = (part if isinstance(part, str) else part.to_string() for part in tables)
        summary = cls("\n\n".join([title, *texts]))
        pieces = map(_as_html, tables)
        summary._html = f"<div><p><strong>{html.escape(title)}</strong></p>{''.join(pieces)}</div>"
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _as_html(part: str | pd.DataFrame) -> str:
    if isinstance(part, str):  # whose spaces and line breaks keep its facts apart
        return f'<p style="white-space: pre-wrap">{html.escape(part)}</p>'
    return str(part.to_html(border=0))


def printable(text: object) -> str:
    """A user's name with its control characters spelled out, so that it cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def format_number(value: object) -> str:
    if not isinstance(value, float):
        return printable(value)
    if np.isnan(value):
        return "-"
    if value != 0 and not 1e-3 <= abs(value) < 1e9:
        return f"{value:.3e}"
    return f"{value:.4f}" if abs(value) < 1e4 else f"{value:.1f}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    # As text, dates lose their midnights.
    dates = {name: str for name, dtype in table.dtypes.items() if dtype.kind == "M"}
    text = table.astype(dates).astype(object).map(format_number)
    index, columns = (list(map(printable, labels)) for labels in table.axes)
    return text.set_axis(index).set_axis(columns, axis=1)


def coefficient_table(
    names: Sequence[str], estimates: np.ndarray, stderr: np.ndarray | None, trusted: bool
) -> pd.DataFrame:
    table = pd.DataFrame({"estimate": estimates}, names)
    if stderr is not None:
        table["stderr"] = stderr
    if stderr is not None and trusted:
        ratios = estimates / np.where(stderr > 0, stderr, np.nan)
        table["z"] = [f"{ratio:.2f}" for ratio in ratios]
        table["P>|z|"] = [f"{math.erfc(abs(ratio) / math.sqrt(2)):.3f}" for ratio in ratios]
    return table


def facts(values: Mapping[str, float]) -> str:
    labels = {
        "n_obs": "observations",
        "sigma2": "sigma2",
        "loglik": "log-likelihood",
        "aic": "AIC",
        "aicc": "AICc",
        "bic": "BIC",
        "boxcox": "Box-Cox λ",
    }
    known = [name for name in labels if name in values]
    shown = [f"{labels[name]} {format_number(values[name])}" for name in known]
    return "\n".join(filter(None, ["   ".join(shown[:3]), "   ".join(shown[3:])]))


def verdict(status: Status, trusted: bool) -> str:
    if status != Status.OK:
        return f"Status {status.name}. {status.message}"
    return "Status OK." if trusted else f"Status OK. {_UNTRUSTED}"


def what_was_read(panel: Panel, row: int | None = None) -> str:
    return "\n".join(map(printable, [panel.account(row), *panel.notes]))


def of_series(
    title: str,
    read: str,
    row: pd.Series,
    parameters: list[str],
    fixed: list[str],
    ends: np.ndarray | None,
    notes: list[str],
) -> Summary:
    trusted = bool(row.get("cov_ok", True))
    stderr_names = [f"{name}_stderr" for name in parameters]
    stderr = row[stderr_names].to_numpy(float) if "cov_ok" in row else None
    table = coefficient_table(parameters, row[parameters].to_numpy(float), stderr, trusted)
    if fixed:
        table = table.astype(object)
        table.loc[fixed, table.columns[1:]] = ["fixed", "", ""][: table.shape[1] - 1]
    if ends is not None:
        table["lower"], table["upper"] = ends.T
    parts = [table] * bool(parameters)
    status = verdict(Status[row["status"]], trusted) + _at_fault([row.get("collinear", "")])
    return Summary.of(title, read, *parts, facts(row), status, *notes)


def _at_fault(collinear: Iterable[str]) -> str:
    names = sorted(set(collinear) - {""})
    return printable(f" Regressors at fault: {'; '.join(names[:_MOST_LISTED])}.") if names else ""


def of_panel(
    title: str,
    read: str,
    frame: pd.DataFrame,
    parameters: list[str],
    intervals: pd.DataFrame | None,
    notes: list[str],
) -> Summary:
    orders = [name for name in ("p", "d", "q", "P", "D", "Q") if name in frame]
    numbers = [name for name in ("boxcox", *parameters, "sigma2", "loglik") if name in frame]
    valid = frame[frame["status"].isin([Status.OK.name, Status.BOUNDARY.name])]
    parts: list[str | pd.DataFrame] = []
    if len(frame) <= _MOST_LISTED:
        parts.append(frame[[*orders, *numbers, "status"]])
    elif len(valid):
        quantiles = valid[numbers].quantile([0, 0.05, 0.5, 0.95, 1]).T
        parts += [
            "Over the valid fits:",
            quantiles.set_axis(["min", "5%", "median", "95%", "max"], axis=1),
        ]
        if orders:
            counts = valid.value_counts(orders).head(8)
            labels = [",".join(map(str, order)) for order in counts.index]
            heading = f"Most often chosen ({','.join(orders)}):"
            parts += [heading, counts.set_axis(labels).to_frame("series")]
    if intervals is not None and len(frame) <= _MOST_LISTED:
        parts.append(intervals.set_index("series").drop(columns="reason"))
    elif intervals is not None:
        by_parameter = intervals.groupby("parameter", sort=False)
        medians = by_parameter[["estimate", "lower", "upper"]].median()
        parts += ["The medians over the series:", medians]
    for name, count in frame["status"].value_counts().items():
        message = "" if name == Status.OK.name else f" {Status[name].message}"
        at_fault = _at_fault(frame["collinear"]) if name == Status.COLLINEAR.name else ""
        parts.append(f"{count:,} {name}.{message}{at_fault}")
    is_ok = frame["status"] == Status.OK.name
    if "cov_ok" in frame and (doubtful := np.sum(is_ok & ~frame["cov_ok"])):
        parts.append(f"For {doubtful:,} of the OK series: {_UNTRUSTED}")
    return Summary.of(title, read, *parts, *notes)
