"""What NumPy's and torch's arrays share here. `xp` is always the array API's namespace for either."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from array_api_compat import array_namespace

Array = Any
"""NumPy's or torch's."""
TINY = 1e-150
_NUMPY = SimpleNamespace(
    **vars(np) | {"sum": np.add.reduce, "max": np.maximum.reduce, "min": np.minimum.reduce}
)
"""NumPy has the API itself. On small arrays its reductions are far quicker so, and they then need an axis."""


def namespace(array: Array) -> Any:
    """That of an array's library."""
    return _NUMPY if type(array) is np.ndarray else array_namespace(array)


def abs2(z: Array) -> Array:
    """|z|^2, which has every derivative at 0."""
    return (z * z.conj()).real


def unit(vectors: Array, axis: int) -> Array:
    """Each vector along an axis over its length. Zeros stay zeros."""
    xp = namespace(vectors)
    return vectors * (xp.sum(abs2(vectors), axis=axis, keepdims=True) + TINY) ** -0.5


def largest(values: Array, sharpness: float = math.inf) -> Array:
    """The maximum over the last axis; or a smooth function above it, by about 1 / `sharpness` of its size."""
    xp = namespace(values)
    if values.shape[-1] == 1:
        return values[..., 0]
    peak = xp.max(values, axis=-1)
    if sharpness == math.inf:
        return peak
    width = xp.sqrt(xp.mean(values**2, axis=-1) + TINY) / sharpness
    return peak + width * xp.log(xp.sum(xp.exp((values - peak[..., None]) / width[..., None]), axis=-1))


def to_numpy(array: Array) -> np.ndarray:
    """Its values, without any gradient."""
    return array if isinstance(array, np.ndarray) else array.numpy(force=True)


def map_arrays(function: Callable[[np.ndarray], Array], value: Any) -> Any:
    """Apply a function to each NumPy array in nested tuples, named or not."""
    if isinstance(value, np.ndarray):
        return function(value)
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)([map_arrays(function, each) for each in value])
    return value
