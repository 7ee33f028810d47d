"""The kernels allocate nothing. Each field of their named tuples states its shape, and `allocate` makes them.

A shape is in the paper's symbols, with `users`, `rows` of H, `R` surfaces, `Q` receivers of a step, `T`
tangents of an element, `X` for the larger of M and Us, and the networks' `width`.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np

Reals = Annotated[np.ndarray, np.float64]
Singles = Annotated[np.ndarray, np.float32]
Complexes = Annotated[np.ndarray, np.complex128]
Integers = Annotated[np.ndarray, np.int64]
Fields = TypeVar("Fields", bound=tuple)


class Counts(NamedTuple):
    """What the kernels know of a system's sizes. The SUs come first among the users, and among the rows."""

    n_elements: int
    n_su: int
    n_unintended: int
    """The users that no stream is meant for: PUs and eavesdroppers."""
    n_rows: int
    sbs_antennas: int
    su_antennas: int


def allocate(kind: type[Fields], symbols: Mapping[str, int], **given: Any) -> Fields:
    """A named tuple with an empty array, or a named tuple of such, for each field that is not `given`."""

    def length(axis: str) -> int:
        terms = (term.split() for term in axis.split("+"))
        return sum(math.prod(int(x) if x.isdigit() else symbols[x] for x in term) for term in terms)

    def empty(hint: Any) -> Any:
        if not hasattr(hint, "__metadata__"):
            return allocate(hint, symbols)
        dtype, shape = hint.__metadata__
        return np.empty([length(axis) for axis in shape.split(",")], dtype)

    hints = kind.__annotations__
    return kind(**given, **{name: empty(hints[name]) for name in hints if name not in given})
