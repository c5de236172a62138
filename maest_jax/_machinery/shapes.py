"""Names for the types that signatures share."""

from typing import TypeAlias, TypeVar

import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Integer

Scalar: TypeAlias = Float[Array, ""]
Count: TypeAlias = Integer[Array, ""]
Flag: TypeAlias = Bool[Array, ""]

Tree = TypeVar("Tree")  # a pytree that comes back with the same structure
EitherArray = TypeVar("EitherArray", Array, np.ndarray)
