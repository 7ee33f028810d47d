"""Listing an HDF5 file in its three dialects: MATLAB's v7.3, Octave's -hdf5, and plain."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from .variables import CELL, STRUCT, Variable, damage_reported, describe_dtype, joined

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)
}
_MAX_DEPTH = 16
"""Groups can hold themselves."""


def list_hdf5(path: Path, stack: contextlib.ExitStack, reverse_plain: bool) -> list[Variable]:
    """The file's variables. `stack` keeps it open for them."""
    import h5py

    return _fields("", stack.enter_context(h5py.File(path, "r")), reverse_plain)


def is_plain_hdf5(path: Path) -> bool:
    """Whether neither MATLAB's `save` nor Octave's wrote it."""
    import h5py

    with damage_reported("its variables cannot be listed"), h5py.File(path, "r") as file:
        marks = {mark for node in _children(file).values() for mark in node.attrs}
    return not marks & {"MATLAB_class", "OCTAVE_NEW_FORMAT"}


def _children(group: Any) -> dict[str, Any]:
    """What is in this very file: links are not followed. Names with # are MATLAB's bookkeeping."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


def _fields(prefix: str, group: Any, reverse: bool) -> list[Variable]:
    return [_variable(prefix + name, node, reverse) for name, node in _children(group).items()]


def _variable(name: str, node: Any, reverse: bool) -> Variable:
    is_group = hasattr(node, "keys")
    if name.count(".") + name.count("{") > _MAX_DEPTH or not (is_group or hasattr(node, "shape")):
        return Variable(name, (), "not an array", list)
    if "OCTAVE_NEW_FORMAT" in node.attrs:
        return _octave_variable(name, node)
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    reverse = reverse or bool(kind)
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        return Variable(name, shape, "", lambda: _dense(shape, node.get("data"), node.get("ir"), node["jc"]))
    if is_group and kind in ("", "struct"):
        return Variable(name, (1, 1), STRUCT, lambda: _fields(f"{name}.", node, reverse))
    if node.attrs.get("MATLAB_empty", 0):  # Its data is then its shape, not values.
        return Variable(name, (0,), "", list)
    if kind == "cell":

        def cells() -> list[Variable]:
            references = enumerate(node[()].ravel(), 1)
            return [_variable(f"{name}{{{i}}}", node.file[each], True) for i, each in references]

        return Variable(name, node.shape[::-1], CELL, cells)
    if kind and kind not in _MATLAB_NUMBERS:
        return Variable(name, (), "text" if kind == "char" else f"a MATLAB {kind}", list)
    return _array(name, node, reverse)


def _octave_variable(name: str, node: Any) -> Variable:
    parts = _children(node)
    kind, value = parts["type"][()].decode(), parts.get("value")
    if value is None or "OCTAVE_EMPTY_MATRIX" in node.attrs:
        return Variable(name, (0,), "", list)
    if kind == "scalar struct":
        return Variable(name, (1, 1), STRUCT, lambda: _fields(f"{name}.", value, True))
    if kind == "cell":

        def cells() -> list[Variable]:
            stored = sorted((int(key[1:]), each) for key, each in _children(value).items() if key != "dims")
            return [_variable(f"{name}{{{index + 1}}}", each, True) for index, each in stored]

        return Variable(name, tuple(value["dims"][()].tolist()[::-1]), CELL, cells)
    if kind.startswith("sparse"):
        shape = int(value["nr"][()]), int(value["nc"][()])
        return Variable(name, shape, "", lambda: _dense(shape, value["data"], value["ridx"], value["cidx"]))
    if kind.endswith("range"):
        count, ends = int(value.attrs["OCTAVE_RANGE_NELEM"]), value[()]
        return Variable(name, (1, count), "", lambda: ends["base"] + ends["increment"] * np.arange(count))
    if kind.endswith("string") or hasattr(value, "keys"):
        return Variable(name, (), "text" if kind.endswith("string") else f"an Octave {kind}", list)
    return _array(name, value, True)


def _array(name: str, node: Any, reverse: bool) -> Variable:
    if node.shape is None:
        return Variable(name, (0,), "", list)
    unusable = "" if set(node.dtype.names or ()) == {"real", "imag"} else describe_dtype(node.dtype)
    unusable = "stored in another file" if node.is_virtual or node.external else unusable

    def read() -> np.ndarray:
        array = joined(np.asarray(node[()]))
        return array.T if reverse else array

    return Variable(name, node.shape[::-1] if reverse else node.shape, unusable, read)


def _dense(shape: tuple[int, int], values: Any, rows: Any, column_starts: Any) -> np.ndarray:
    """A sparse matrix, from its compressed columns."""
    dense = np.zeros(shape, complex)
    if values is not None:
        counts = np.diff(column_starts[()].ravel().astype(np.int64))
        columns = np.arange(shape[1]).repeat(counts)
        dense[rows[()].ravel()[: len(columns)], columns] = joined(values[()]).ravel()[: len(columns)]
    return dense if dense.imag.any() else dense.real
