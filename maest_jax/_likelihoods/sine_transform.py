"""A series of length T in the sine basis: s_k = √(2 / (T + 1)) Σ_t x_t sin(t ω_k) (the DST-I).

The frequencies are ω_k = π k / (T + 1) for k = 1..T. Arrays over them have a row for odd k and
one for even k, which are a series' symmetric and antisymmetric halves, and end in zeros.
"""

import dataclasses
import functools
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from .._kernels.fourier import LONGEST_TABLE, chirp_sums
from .._machinery.arrays import first, matmul, resize
from .._machinery.reductions import padded_length
from .._machinery.shapes import Count, Scalar

Spectrum = Float[Array, "2 frequencies"]

# Up to this length a matrix product is faster than the FFT.
_LONGEST_BY_MATMUL = 640


class Wave(NamedTuple):
    """cos(j ω) and sin(j ω) for one j, and zeros as padding. NumPy's if known while tracing."""

    cos: Any
    sin: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Basis:
    """The frequencies of a series that fills `width`, or its first `length` places."""

    width: int = dataclasses.field(metadata={"static": True})
    length: Any  # a Count or None; unchecked, as JAX also rebuilds pytrees around placeholders
    wave: Wave | None  # None: a table, which every series shares

    def count(self, dtype: DTypeLike) -> Scalar:
        return jnp.asarray(self.width if self.length is None else self.length, dtype)

    def fundamental(self, dtype: DTypeLike) -> Wave:
        return _table(self.width, np.dtype(dtype)) if self.wave is None else self.wave

    def ones(self, dtype: DTypeLike, delays: int) -> tuple[Spectrum, ...]:
        """The transforms of a constant delayed by 0..delays steps; the first is cot(ω / 2) or 0."""
        cos, sin = wave = self.fundamental(dtype)
        xp = cos.__array_namespace__()
        odd = (sin > 0) & (np.arange(2) == 0)[:, None]
        sums = [xp.where(odd, (1 + cos) / xp.where(odd, sin, 1), 0)]
        for dropped in harmonics(wave, delays):
            sums.append(sums[-1] - dropped.sin)
        return tuple(part * jnp.sqrt(2 / (self.count(dtype) + 1)) for part in sums)


def make_basis(x: Float[Array, " time"], length: Count | None) -> Basis:
    if length is None and len(x) <= LONGEST_TABLE:
        return Basis(len(x), None, None)
    numbers = _numbers(len(x), x.dtype, jnp).astype(x.dtype)
    return Basis(len(x), length, _wave(numbers, Basis(len(x), length, None).count(x.dtype)))


def harmonics(fundamental: Wave, count: int) -> list[Wave]:
    """The waves for j = 1..count."""
    waves = [fundamental]
    cos, sin = fundamental
    while len(waves) < count:
        last = waves[-1]
        waves.append(Wave(last.cos * cos - last.sin * sin, last.sin * cos + last.cos * sin))
    return waves[:count]


def transform(x: Float[Array, " time"], basis: Basis) -> Spectrum:
    """`x` must be zero beyond the basis' length."""
    if basis.length is None and len(x) <= _LONGEST_BY_MATMUL:
        odd, even = _folded_matrices(len(x), x.dtype)
        head = x[: len(odd)]
        tail = x[::-1][: len(odd)]
        # A selection fuses into the sums that follow, where a stack would be stored.
        is_odd = np.array([[True], [False]])
        return jnp.where(is_odd, matmul(head + tail, odd)[None], matmul(head - tail, even)[None])
    if basis.length is None:
        sums = -jnp.fft.rfft(jnp.pad(x, (1, len(x) + 1))).imag[1:-1]
    else:
        sums = first(basis.length, chirp_sums(x, 2 * (basis.length + 1)).imag)
    by_parity = resize(sums, 2 * _row_length(len(x), x.dtype)).reshape(-1, 2).T
    return by_parity * jnp.sqrt(2 / (basis.count(x.dtype) + 1))


def _row_length(width: int, dtype: DTypeLike) -> int:
    return padded_length((width + 1) // 2, dtype)


def _numbers(width: int, dtype: DTypeLike, xp: ModuleType = np) -> Any:
    return 2 * xp.arange(_row_length(width, dtype))[None] + xp.arange(1, 3)[:, None]


def _wave(numbers: Any, count: Any) -> Wave:
    """From the nearer of 0 and π, so that a small sine keeps its digits."""
    xp = numbers.__array_namespace__()
    present = numbers <= count
    angles = xp.minimum(numbers, count + 1 - numbers) * (np.pi / (count + 1))
    cos = xp.where(2 * numbers > count + 1, -xp.cos(angles), xp.cos(angles))
    return Wave(xp.where(present, cos, 0), xp.where(present, xp.sin(angles), 0))


@functools.lru_cache(maxsize=16)
def _table(width: int, dtype: np.dtype) -> Wave:
    return Wave(*(part.astype(dtype) for part in _wave(_numbers(width, dtype), width)))


@functools.lru_cache(maxsize=4)
def _folded_matrices(width: int, dtype: np.dtype) -> tuple[np.ndarray, ...]:
    """What maps the sum of a series' two halves to the odd k, and their difference to the even."""
    times = np.arange(1, (width + 1) // 2 + 1)[:, None]
    numbers = _numbers(width, dtype)[:, None]
    sines = np.sin(np.pi / (width + 1) * (times * numbers % (2 * width + 2))) * (numbers <= width)
    shares = np.where(2 * times == width + 1, 0.5, 1)  # the middle value is in both halves
    return tuple((np.sqrt(2 / (width + 1)) * shares * sines).astype(dtype))
