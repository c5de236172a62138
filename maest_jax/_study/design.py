"""The cells of a study: their factors, their truths, and the random stream of each."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from .._estimators.result import coefficients_of
from .._process.checks import check_dtype, whole_number
from .._process.simulation import make_process
from .arma import SEASON, arma_factors, built_in_law
from .factors import Factor, NotStored
from .outputs import coefficient_names, element_names
from .truths import combinations, flattened, places_of

MAX_REPS = 2**32 - 1
# Combinations of a generator's static factors. Each is traced, and may be compiled, on its own.
MAX_GROUPS = 10_000


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """A *group* is the cells that share their static factors, and so can share a program."""

    factors: dict[str, Factor]
    truths: dict[str, Factor]
    streams: np.ndarray  # (cells, words), which the seed's key folds in
    laws: dict[str, str] | None  # of the built-in generator: each name and description
    reps: int
    seed: int
    dtype: str

    @classmethod
    def of_arma(
        cls, factors: dict[str, Factor], laws: dict[str, str], reps: int, seed: int, dtype: str
    ) -> "Design":
        """Its parameters are its truths, and its streams go by the cell's number."""
        truths = {name: factor for name, factor in factors.items() if factor.is_traced}
        streams = np.arange(len(factors["ma"].codes), dtype=np.uint32)[:, None]
        return cls(factors, truths, streams, laws, reps, seed, dtype)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "processes" in state:  # as release 0.1.0 pickled it
            samplers = {name: built_in_law(law) for name, law in state["laws"].items()}
            factors = arma_factors(state["processes"], state["sample_sizes"], samplers, {})
            rest = (state[name] for name in ("laws", "reps", "seed", "dtype"))
            state = vars(Design.of_arma(factors, *rest))
        vars(self).update(state)

    @property
    def n_cells(self) -> int:
        return len(self.streams)

    @property
    def processes(self) -> Any:
        """The built-in generator's, with a row for each; None for a user's."""
        if self.laws is None:
            return None
        return make_process({name: factor.levels for name, factor in self.factors.items()})

    @property
    def season(self) -> dict[str, int]:
        """The built-in generator's period and differencing, if it has either."""
        names = [name for name in SEASON if name in self.factors and self.laws is not None]
        return {name: self.factors[name].levels[0] for name in names}

    @property
    def variables(self) -> tuple[int, ...]:
        """The shape of one value of the built-in generator's series."""
        return () if self.laws is None else tuple(self.processes.mean.shape[1:])

    @property
    def coefficients(self) -> tuple[str, ...] | None:
        """The names of the built-in generator's."""
        if self.laws is None:
            return None
        fields = coefficients_of(self.processes).items()
        return sum((coefficient_names(name, field.shape[1:]) for name, field in fields), ())

    @functools.cached_property
    def groups(self) -> list[np.ndarray]:
        """The cells of each, in order."""
        static = [factor for factor in self.factors.values() if not factor.is_traced]
        firsts, codes = combinations(static, self.n_cells)
        if self.laws is None:
            whole_number("the number of combinations of static factors", len(firsts), 1, MAX_GROUPS)
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def static_levels(self, cell: int) -> dict[str, tuple[int, Any]]:
        """The code and the value of each static factor."""
        static = {name: factor for name, factor in self.factors.items() if not factor.is_traced}
        codes = {name: int(factor.codes[cell]) for name, factor in static.items()}
        return {name: (code, static[name].levels[code]) for name, code in codes.items()}

    def traced_values(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        traced = {name: factor for name, factor in self.factors.items() if factor.is_traced}
        return {name: factor.values(cells).astype(self.dtype) for name, factor in traced.items()}

    def true_values(self, cells: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
        """A row for each cell and a column for each parameter; NaN where there is no truth."""
        truths = {name: truth.values(cells) for name, truth in self.truths.items()}
        places = places_of({name: values[0] for name, values in truths.items()}, names)
        values: np.ndarray = flattened(truths, (len(cells),), np.zeros(0))[:, places]
        return values

    @functools.cached_property
    def labelled(self) -> list[str]:
        """The factors that label a table's rows. The built-in coefficients are in `true`."""
        if self.laws is None:
            return list(self.factors)
        varying = [
            name for name in ("sigma2", "mean") if np.ptp(self.factors[name].levels, 0).any()
        ]
        return ["n_obs", "innovations", *varying]

    def labels(self, cells: np.ndarray) -> dict[str, np.ndarray]:
        """A column for each of those factors, or for each element of one."""
        columns: dict[str, np.ndarray] = {}
        for name in self.labelled:
            values = self.factors[name].values(cells)
            elements = values.reshape(len(cells), -1).T
            columns.update(zip(element_names(name, values.shape[1:]), elements, strict=True))
        return columns

    def with_levels(self, given: Mapping[str, Any], cell: int) -> "Design":
        """With these values for one cell's static factors, which a file may not have held."""
        factors = dict(self.factors)
        static = self.static_levels(cell)
        for name in given.keys() - static.keys():
            raise ValueError(f"{name!r} is not among the static factors {list(static)}.")
        for name, (code, value) in static.items():
            if isinstance(value := given.get(name, value), NotStored):
                label = factors[name].values(np.array([cell]))[0]
                how = "`innovations`" if self.laws else f"factors={{{name!r}: ...}}"
                kind = "law" if self.laws else "level"
                raise ValueError(
                    f"The {kind} {label!r} is not stored with the study. Pass it as {how}."
                )
            levels = list(factors[name].levels)
            levels[code] = value
            factors[name] = factors[name]._replace(levels=levels)
        return dataclasses.replace(self, factors=factors)


def check_sampling(reps: int, seed: int, dtype: npt.DTypeLike) -> tuple[int, int, str]:
    reps = whole_number("reps", reps, 1, MAX_REPS)
    return reps, whole_number("seed", seed, 0, 2**32 - 1), check_dtype(dtype)
