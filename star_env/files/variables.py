"""A named thing in a channel file, known by its header and loaded only when asked."""

import contextlib
import functools
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

STRUCT, CELL = "a struct", "a cell array"
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    RuntimeError,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
)


class Variable(NamedTuple):
    """An array, a struct or a cell array, or something that is none of these."""

    name: str
    """The expression that reaches it, such as "G", "ch.G" or "A{2}"."""
    shape: tuple[int, ...]
    """In the order in which its author indexes it."""
    unusable: str
    """What it is, if not an array of numbers."""
    read: Callable[[], Any]
    """Returns the array. For a struct or a cell array, it returns the variables inside."""
    file: str = ""
    """Which of several pooled files it is in."""

    def load(self) -> np.ndarray:
        """Read the array."""
        with damage_reported(f"{self.name} cannot be read"):
            return np.asarray(self.read()).reshape(self.shape)

    def members(self) -> list["Variable"]:
        """A struct's fields, or the cells in MATLAB's order. Anything else has none."""
        if self.unusable not in (STRUCT, CELL):
            return []
        with damage_reported(f"{self.name} cannot be read"):
            return [each._replace(file=self.file) for each in self.read()]

    def walk(self) -> Iterator["Variable"]:
        """This variable and all that it holds, at any depth."""
        yield self
        for member in self.members():
            yield from member.walk()


@contextlib.contextmanager
def damage_reported(what: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one ValueError."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, _DAMAGE) or type(error).__name__ == "MatReadError"):
            raise
        raise ValueError(
            f"{what}: the file is truncated or damaged ({error}). Copy or save it again."
        ) from error


def describe_dtype(dtype: np.dtype) -> str:
    """What an array of this dtype is, if not numbers."""
    return "" if dtype.kind in "biufc" else "text" if dtype.kind in "SU" else f"of dtype {dtype}"


def variable_of(name: str, value: Any) -> Variable:
    """A value in memory. Mappings and records are structs; object arrays and ragged lists are cells."""
    if hasattr(value, "_fieldnames"):  # What scipy.io.loadmat makes of a struct, on request.
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, Mapping):
        fields = functools.cache(lambda: [variable_of(f"{name}.{key}", value[key]) for key in value])
        return Variable(name, (1, 1), STRUCT, fields)
    if hasattr(value, "toarray"):
        return Variable(name, value.shape, "", value.toarray)
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction", "MatlabObject"):
        return Variable(name, (), "a MATLAB object", list)
    try:
        array = np.asarray(value)
    except ValueError:
        return _cells(name, (len(value),), value)
    if array.dtype.names and set(array.dtype.names) != {"real", "imag"}:
        if array.size != 1:
            return Variable(name, array.shape, "an array of structs", list)
        return variable_of(name, {field: array.ravel()[0][field] for field in array.dtype.names})
    if array.dtype.hasobject:
        if not isinstance(value, np.ndarray | Sequence):
            return Variable(name, (), f"a {type(value).__name__}", list)
        return _cells(name, array.shape, list(array.ravel(order="F")))
    unusable = "" if array.dtype.names else describe_dtype(array.dtype)
    return Variable(name, array.shape, unusable, lambda: joined(array))


def joined(array: np.ndarray) -> np.ndarray:
    """Complex numbers, where they are stored as records of `real` and `imag`."""
    if not array.dtype.names:
        return array
    for parts, whole in (("<f8", "<c16"), ("<f4", "<c8")):
        if array.dtype == np.dtype([("real", parts), ("imag", parts)]):
            return array.view(whole)
    return array["real"] + 1j * array["imag"]


def _cells(name: str, shape: tuple[int, ...], values: Sequence[Any]) -> Variable:
    cells = functools.cache(lambda: [variable_of(f"{name}{{{i}}}", x) for i, x in enumerate(values, 1)])
    return Variable(name, shape, CELL, cells)
