"""The cells of a study: true parameters, crossed with sample sizes and innovation laws."""

import dataclasses
import functools
import inspect
import itertools
import math
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from .._process.checks import MAX_LAG, whole_number
from .._process.innovations import Sampler, normal, skewed, student_t
from .._process.simulation import Process
from .._reports.diagnostics import roots
from .._running.archives import Json

Laws = str | Sampler | Sequence[str | Sampler] | Mapping[str, str | Sampler]

MAX_CELLS = 5_000_000
MAX_REPS = 2**32 - 1
MAX_N_OBS = 10_000_000

_NAMED_LAWS = {"normal": normal, "t": student_t(), "skewed": skewed()}


def grid(*axes: npt.ArrayLike) -> np.ndarray:
    """Every combination of the values on each axis, shape (cells, axes); the last varies fastest.

    `grid(a, b)` serves as `ma=` for an MA(2). For an ARMA(1,1), its columns are `ar=` and `ma=`.
    """
    arrays = [np.atleast_1d(np.asarray(axis, float)) for axis in axes]
    if not arrays or any(array.ndim != 1 for array in arrays):
        raise ValueError("`grid` takes one or more flat sequences of values.")
    whole_number("the number of cells", math.prod(map(len, arrays)), most=MAX_CELLS)
    return np.stack(np.meshgrid(*arrays, indexing="ij"), axis=-1).reshape(-1, len(arrays))


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """Cells are numbered by law, then sample size, then process. A *group* shares the first two."""

    processes: Any  # a Process of NumPy arrays, with a row for each
    sample_sizes: tuple[int, ...]
    laws: dict[str, str]  # name and description
    reps: int
    seed: int
    dtype: str

    @property
    def n_processes(self) -> int:
        return len(self.processes.ma)

    @property
    def groups(self) -> list[tuple[str, int]]:
        return list(itertools.product(self.laws, self.sample_sizes))

    @property
    def n_cells(self) -> int:
        return len(self.groups) * self.n_processes

    def rows(self, rows: int | np.ndarray) -> Process:
        return Process(*(field[rows].astype(self.dtype) for field in self.processes))

    def settings(self) -> Json:
        """Everything but the processes, as JSON values."""
        return {
            "n_obs": list(self.sample_sizes),
            "innovations": list(map(list, self.laws.items())),
            "reps": self.reps,
            "seed": self.seed,
            "dtype": self.dtype,
        }

    @classmethod
    def from_settings(cls, processes: Process, settings: Json) -> "Design":
        return cls(
            processes,
            tuple(settings["n_obs"]),
            dict(settings["innovations"]),
            settings["reps"],
            settings["seed"],
            settings["dtype"],
        )


def make_design(
    processes: Process,
    n_obs: int | Sequence[int],
    laws: dict[str, Sampler],
    reps: int,
    seed: int,
    dtype: npt.DTypeLike,
) -> Design:
    given: Any = n_obs if np.ndim(n_obs) else [n_obs]
    sizes = tuple(whole_number("n_obs", size, 1, MAX_N_OBS) for size in given)
    if not sizes or len(set(sizes)) < len(sizes):
        raise ValueError(
            f"`n_obs` must be one sample size or several different ones, not {n_obs!r}."
        )
    if np.dtype(dtype).name not in ("float32", "float64"):
        raise ValueError(f"`dtype` must be float64 or float32, not {dtype!r}.")
    reps, seed = whole_number("reps", reps, 1, MAX_REPS), whole_number("seed", seed, 0, 2**32 - 1)
    described = {name: describe(law) for name, law in laws.items()}
    design = Design(processes, sizes, described, reps, seed, np.dtype(dtype).name)
    whole_number("the number of cells", design.n_cells, 1, MAX_CELLS)
    return design


def make_processes(
    ar: npt.ArrayLike, ma: npt.ArrayLike, sigma2: npt.ArrayLike, mean: npt.ArrayLike
) -> Process:
    """A row for each process. Arguments that have one row apply to all."""
    ar, ma, sigma2, mean = (np.asarray(values, float) for values in (ar, ma, sigma2, mean))
    if ma.ndim <= 2:
        fields = [np.atleast_2d(ar), np.atleast_2d(ma), np.atleast_1d(sigma2), np.atleast_1d(mean)]
        shapes = [fields[0].shape[-1:], fields[1].shape[-1:], (), ()]
    elif ar.size:
        raise ValueError("A vector process takes no `ar`.")
    else:
        k = ma.shape[-1]
        sigma2 = sigma2 * np.eye(k) if sigma2.ndim == 0 else sigma2
        fields = [np.zeros((1, 0, k, k)), ma, sigma2, mean]
        shapes = [(0, k, k), (ma.shape[-3], k, k), (k, k), (k,)]
    both = zip(fields, shapes, strict=True)
    count = max(len(field) if field.ndim > len(shape) else 1 for field, shape in both)
    checked: list[Any] = []
    for name, field, shape in zip(Process._fields, fields, shapes, strict=True):
        try:
            checked.append(np.broadcast_to(field, (count, *shape)).copy())
        except ValueError:
            raise ValueError(
                f"`{name}` has shape {field.shape}, but {count:,} processes need {(count, *shape)} "
                f"or {shape}. Rows of `ar` and `ma` are paired; `grid` crosses values."
            ) from None
        if not np.isfinite(field).all():
            raise ValueError(f"`{name}` must be finite.")
    processes = Process(*checked)
    whole_number("the true order", max(processes.ar.shape[1], processes.ma.shape[1]), most=MAX_LAG)
    _check_admissible(processes)
    return processes


def _check_admissible(processes: Process) -> None:
    sigma2, is_vector = processes.sigma2, processes.mean.ndim > 1
    variances = np.linalg.eigvalsh(sigma2) if is_vector else sigma2
    if np.any(variances <= 0) or (is_vector and not np.allclose(sigma2, sigma2.mT)):
        raise ValueError("`sigma2` must be positive, or a symmetric positive-definite matrix.")
    if processes.ar.size:
        bad = np.flatnonzero(np.abs(roots(-np.asarray(processes.ar))).min(axis=1) <= 1 + 1e-12)
        if len(bad):
            raise ValueError(
                f"`ar` must be stationary, but {len(bad):,} rows are not, the first "
                f"{processes.ar[bad[0]]}."
            )


def make_laws(innovations: Laws) -> dict[str, Sampler]:
    if isinstance(innovations, Mapping):
        pairs = [(str(name), _law(law)) for name, law in innovations.items()]
    else:
        are_several = isinstance(innovations, Sequence) and not isinstance(innovations, str)
        listed: Any = innovations if are_several else [innovations]
        pairs = [(law if isinstance(law, str) else describe(law), _law(law)) for law in listed]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(
            "`innovations` must be one law or several with different names; a dict names them."
        )
    return dict(pairs)


def _law(law: str | Sampler) -> Sampler:
    if isinstance(law, str) and law in _NAMED_LAWS:
        return _NAMED_LAWS[law]
    if not callable(law):
        raise ValueError(
            f"An innovation law is one of {list(_NAMED_LAWS)} or a function (key, shape), not "
            f"{law!r}."
        )
    sampler: Sampler = law
    return sampler


def built_in_law(description: str) -> Sampler | None:
    """The inverse of `describe`, for the laws that come with the package."""
    name, _, argument = description.rstrip(")").partition("(")
    makers: dict[str, Callable[[float], Sampler]] = {"student_t": student_t, "skewed": skewed}
    if description == "normal":
        return normal
    return makers[name](float(argument)) if name in makers and argument else None


def describe(function: Callable[..., object]) -> str:
    """A name with the plain settings, the same in every process."""
    if isinstance(function, functools.partial):
        settings = [_plain(value) for value in function.args]
        settings += [f"{name}={_plain(value)}" for name, value in sorted(function.keywords.items())]
        return f"{describe(function.func)}({', '.join(settings)})"
    if type(function).__module__ == normal.__module__:
        return repr(function)
    name = str(getattr(function, "__name__", type(function).__name__))
    own = is_ours(function) or name not in ("normal", "student_t", "skewed")
    return name if own else f"user's {name}"


def is_ours(function: Callable[..., object]) -> bool:
    """By identity, since `functools.wraps` gives a user's function our module and name."""
    defined = function if inspect.isfunction(function) else type(function)
    module = sys.modules.get(defined.__module__) if defined.__module__ else None
    is_listed = getattr(module, defined.__qualname__, None) is defined
    return is_listed and defined.__module__.startswith("maest_jax.")


def is_known(function: Callable[..., object]) -> bool:
    """Whether it is one of ours with plain settings, so that its description says all."""
    if isinstance(function, functools.partial):
        is_plain = "<" not in describe(function)
        return is_plain and type(function) is functools.partial and is_ours(function.func)
    return is_ours(function)


def identity(function: Callable[..., object]) -> Hashable:
    """Our own functions are known by value. A user's may have changed since it was compiled."""
    if not is_known(function):
        return uuid.uuid4().hex
    if isinstance(function, functools.partial):
        return function.func, describe(function)
    return function


def _plain(value: object) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    is_plain = isinstance(value, bool | int | float | str | None)
    return repr(value) if is_plain else f"<{type(value).__name__}>"
