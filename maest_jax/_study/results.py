"""A finished study: its tables, its series, its pictures and its file."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jax import Array

from .._analysis.monte_carlo import key_of, replicate
from .._estimators.result import Status
from .._process.checks import one_of, whole_number
from .._process.innovations import Sampler
from .._process.simulation import Process
from .._running import archives
from .._running.archives import Json
from .._running.executables import call
from . import plots, storage, tables
from .checkpoint import RESULT
from .design import Design, built_in_law, identity, is_known
from .tables import Group
from .tally import Estimate, mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """The results of `study`. Every `*_mcse` column is a Monte Carlo standard error.

    Attributes
    ----------
    estimators : list of str
    reps, seed : int
    versions : dict
        Of the libraries that produced it.
    """

    def __init__(
        self,
        design: Design,
        settings: Json,
        groups: list[Group],
        versions: dict[str, str],
        laws: dict[str, Sampler],
    ) -> None:
        self._design, self._settings, self._groups, self._laws = design, settings, groups, laws
        self.estimators = [name for name, _ in settings["estimators"]]
        self.reps, self.seed, self.versions = design.reps, design.seed, versions

    def cells(self) -> pd.DataFrame:
        """The design: a row for each cell, with its sample size, law and true coefficients."""
        columns = tables.true_values(self._design).items()
        truths = {name: column.to_numpy()[:, None] for name, column in columns}
        groups = range(len(self._groups))
        parts = (tables.long_table(self._design, group, {}, truths) for group in groups)
        return tables.by_cell(parts).set_index("cell")

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell, estimator and parameter.

        The columns: cell, n_obs, innovations, estimator, parameter and true; then bias, variance,
        mse, rmse, coverage, width, efficiency, model_error, noninvertible_rate, boundary_rate,
        failure_rate and the user's metrics, each with its `_mcse`; and n_ok and n_failed.
        """
        return tables.by_cell(tables.main_table(self._design, self._groups, self.estimators))

    def compare(self, first: str, second: str) -> pd.DataFrame:
        """Paired differences, first minus second, over the replications where both succeeded.

        A row for each cell and true parameter: bias, mse and model_error (where both are finite),
        each with its `_mcse`, and n_pairs.
        """
        a, b = self._number(first), self._number(second)
        if a == b:
            raise ValueError("`compare` needs two different estimators.")
        keys = {"parameter": np.array(tables.true_names(self._design) or [""], object)}

        def table(number: int, group: Group) -> pd.DataFrame:
            paired = group.measures(f"{min(a, b)},{max(a, b)}")
            measures = {name: tallied for name, tallied in paired.items() if tallied.size}
            means = {name: mean_of(tallied) for name, tallied in measures.items()}
            sign = np.sign(b - a)
            columns = {name: Estimate(sign * value, mcse) for name, (value, mcse) in means.items()}
            pairs = next(iter(measures.values()))[0].astype(np.int64)
            return tables.long_table(self._design, number, keys, columns | {"n_pairs": pairs})

        return tables.by_cell(table(*numbered) for numbered in enumerate(self._groups))

    def statuses(self) -> pd.DataFrame:
        """A row for each cell and estimator, with the number of replications of each status."""

        def table(number: int, estimator: str, measures: dict[str, np.ndarray]) -> pd.DataFrame:
            counts = tables.status_counts(measures)
            columns = {Status(code).name: counts[:, [code]] for code in range(counts.shape[1])}
            return tables.long_table(self._design, number, {"estimator": estimator}, columns)

        return tables.by_cell(table(*each) for each in self._each())

    def orders(self) -> pd.DataFrame:
        """How often each order was chosen: a row for each cell, selecting estimator and order."""

        def table(number: int, estimator: str, kind: str, tallied: np.ndarray) -> pd.DataFrame:
            keys = {"estimator": estimator, "kind": kind, "order": np.arange(tallied.shape[2])}
            return tables.long_table(self._design, number, keys, {"share": mean_of(tallied)})

        found = [
            table(number, estimator, kind, measures[f"order {kind}"])
            for number, estimator, measures in self._each()
            for kind in "pq"
            if f"order {kind}" in measures
        ]
        if not found:
            raise ValueError(
                "None of the estimators selects an order: their fits have no `p` or `q`."
            )
        return tables.by_cell(iter(found))

    def estimates(self, estimator: str) -> pd.DataFrame:
        """With `keep_estimates=True`: each replication's coefficients and status."""
        owner, design = self._number(estimator), self._design

        def table(number: int, group: Group) -> pd.DataFrame:
            if group.raw is None:
                raise ValueError(
                    "The estimates were not kept. Run the study with `keep_estimates=True`."
                )
            names = [tables.parameter_names(design, *orders) for orders in group.layout.orders]
            raw = group.raw[:, :, sum(len(own) + 1 for own in names[:owner]) :]
            columns = {name: raw[:, :, place] for place, name in enumerate(names[owner])}
            codes = raw[:, :, len(columns)].astype(int)
            columns["status"] = np.array([status.name for status in Status], object)[codes]
            return tables.long_table(design, number, {"rep": np.arange(self.reps)}, columns)

        return tables.by_cell(table(*numbered) for numbered in enumerate(self._groups))

    def series(self, cell: int, rep: int, innovations: Sampler | None = None) -> np.ndarray:
        """One replication's series, drawn again. A loaded study needs a user's sampler back."""
        design = self._design
        cell = whole_number("cell", cell, 0, design.n_cells - 1)
        rep = whole_number("rep", rep, 0, self.reps - 1)
        group, row = divmod(cell, design.n_processes)
        law, n_obs = design.groups[group]
        sampler = innovations or self._laws.get(law) or built_in_law(design.laws[law])
        if sampler is None:
            raise ValueError(
                f"The law {law!r} is not stored with the study. Pass it as `innovations`."
            )

        def draw(seed: Array, cell: Array, rep: Array, process: Process) -> Array:
            return replicate(key_of(seed), cell, rep, process, n_obs, sampler)

        numbers = map(np.uint32, (self.seed, cell, rep))
        series: np.ndarray = call(
            (replicate, n_obs, identity(sampler)),
            draw,
            *numbers,
            design.rows(row),
            x64=design.dtype == "float64",
            ours=is_known(sampler),
        )
        return series

    def plot_map(
        self,
        metric: str = "mse",
        *,
        parameter: str | None = None,
        n_obs: int | None = None,
        innovations: str | None = None,
    ) -> "Figure":
        """A metric over the plane of two true coefficients, a panel for each estimator.

        It is averaged over the true parameters, unless one is named.
        """
        values = self._averages(metric, parameter, n_obs=n_obs, innovations=innovations)
        cells = self.cells().loc[values.index]
        plane = cells[tables.true_names(self._design)].loc[:, lambda frame: frame.nunique() > 1]
        if plane.shape[1] != 2 or plane.duplicated().any():
            raise ValueError(
                "A map needs exactly two true coefficients that vary, and one `n_obs` and "
                "`innovations`."
            )
        return plots.maps(_label(metric, parameter), plane, values)

    def plot_curves(
        self,
        metric: str = "mse",
        *,
        parameter: str | None = None,
        process: int = 0,
        innovations: str | None = None,
    ) -> "Figure":
        """A metric against the sample size, for one row of the true coefficients."""
        count = self._design.n_processes
        process = whole_number("process", process, 0, count - 1)
        law = innovations or next(iter(self._design.laws))
        values = self._averages(metric, parameter, innovations=law)
        values = values[values.index % count == process]
        return plots.curves(
            self._title(values.index[0]),
            _label(metric, parameter),
            values.set_axis(self._design.sample_sizes),
        )

    def plot_distribution(self, cell: int = 0, parameter: str | None = None) -> "Figure":
        """With `keep_estimates=True`: each estimator's sampling distribution in one cell."""
        cell = whole_number("cell", cell, 0, self._design.n_cells - 1)
        parameter = parameter or next(iter(tables.true_names(self._design)), "ma1")
        valid = f"cell == {cell} and status in ('OK', 'BOUNDARY')"
        frames = {name: self.estimates(name).query(valid) for name in self.estimators}
        samples = {
            name: frame[parameter].to_numpy()
            for name, frame in frames.items()
            if parameter in frame and len(frame)
        }
        if not samples:
            raise ValueError(f"No estimator has a valid estimate of {parameter!r} in this cell.")
        cells = self.cells()
        return plots.distributions(
            f"{self._title(cell)}, T = {cells.n_obs[cell]}",
            parameter,
            samples,
            cells.loc[cell].get(parameter, 0.0),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything, with the seed, the design and the library versions, to one file."""
        arrays = self._design.processes._asdict()
        for number, group in enumerate(self._groups):
            arrays[f"tallies-{number}"] = group.tallies
            if group.raw is not None:
                arrays[f"raw-{number}"] = group.raw
        layouts = [storage.layout_to_json(group.layout) for group in self._groups]
        header = {
            "settings": self._design.settings() | self._settings,
            "layouts": layouts,
            "versions": self.versions,
        }
        archives.write(Path(path), storage.STUDY, header, arrays)

    def __repr__(self) -> str:
        return f"<Study: {self._design.n_cells:,} cells x {self.reps:,} reps of {self.estimators}>"

    def _number(self, estimator: str) -> int:
        one_of("estimator", estimator, self.estimators)
        return self.estimators.index(estimator)

    def _each(self) -> Iterator[tuple[int, str, dict[str, np.ndarray]]]:
        for number, group in enumerate(self._groups):
            for owner, estimator in enumerate(self.estimators):
                yield number, estimator, group.measures(owner)

    def _averages(
        self, metric: str, parameter: str | None, **fixed: int | str | None
    ) -> pd.DataFrame:
        """A row for each cell and a column for each estimator."""
        frame = self.to_frame()
        one_of("metric", metric, list(frame.columns[frame.columns.get_loc("bias") :]))
        if wanted := [parameter] if parameter else tables.true_names(self._design):
            frame = frame[frame["parameter"].isin(wanted)]
        for name, value in fixed.items():
            frame = frame if value is None else frame[frame[name] == value]
        if frame.empty:
            raise ValueError(f"The study has no results for parameter={parameter!r} and {fixed}.")
        averages = frame.groupby(["cell", "estimator"])[metric].mean()
        return averages.unstack().reindex(columns=self.estimators)

    def _title(self, cell: int) -> str:
        row = self.cells().loc[cell]
        truths = (f"{name} = {row[name]:g}" for name in tables.true_names(self._design)[:6])
        return ", ".join([*truths, f"{row['innovations']} innovations"])


def _label(metric: str, parameter: str | None) -> str:
    return f"{metric} of {parameter}" if parameter else metric


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read what `Study.save` wrote, or the result in a finished checkpoint folder."""
    file = Path(path) / RESULT if Path(path).is_dir() else Path(path)
    if file != Path(path) and not file.exists():
        raise ValueError(
            f"{path} holds no finished study. Repeat the call to `study` that began it."
        )
    header, arrays = archives.read(file, storage.STUDY)
    processes = Process._make(arrays[name] for name in Process._fields)
    design = Design.from_settings(processes, header["settings"])
    layouts = enumerate(map(storage.layout_from_json, header["layouts"]))
    groups = [Group(own, arrays[f"tallies-{n}"], arrays.get(f"raw-{n}")) for n, own in layouts]
    return Study(design, header["settings"], groups, header["versions"], {})
