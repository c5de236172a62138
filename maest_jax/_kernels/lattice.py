"""One step of Burg's lattice, on forward and backward prediction errors."""

from jax import Array

from .._machinery.arrays import delay, epsilon, first, safe_divide
from .._machinery.shapes import Count, Scalar
from .levinson import Pair


def mix(pair: Pair, reflection: Scalar) -> Pair:
    return pair[0] + reflection * pair[1], pair[1] + reflection * pair[0]


def realign(errors: Pair, count: Count) -> Pair:
    """Put each forward error beside the backward error before it, of `count` pairs."""
    return delay(errors[0], -1), first(count - 1, errors[1])


def largest_reflection(like: Array) -> float:
    """A perfectly predictable series would leave no variance at all."""
    return 1 - 4 * epsilon(like)


def best_reflection(cross: Scalar, energy: Scalar) -> Scalar:
    """From the sums of forward times backward errors, and of the squares of both."""
    limit = largest_reflection(cross)
    return (-2 * safe_divide(cross, energy)).clip(-limit, limit)
