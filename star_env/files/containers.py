"""The three containers of channel files, each as a list of variables that load only when asked."""

import contextlib
import functools
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)
}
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
)


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    """In the order in which its author indexes it."""
    unusable: str
    """What it is, if not an array of numbers."""
    read: Callable[[], Any]

    def load(self) -> np.ndarray:
        with _damage_reported(f"{self.name} cannot be read"):
            return np.asarray(self.read()).reshape(self.shape)


@contextlib.contextmanager
def _damage_reported(what: str) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except (*_DAMAGE, MatReadError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{what}: the file is truncated or damaged ({error}). Copy or save it again."
        ) from error


@contextlib.contextmanager
def open_variables(path: Path) -> Iterator[list[Variable]]:
    """List a file's variables from their headers. The format is told from the content, not the suffix."""
    with path.open("rb") as file:
        head = file.read(520)
    if head.startswith(b"PK"):
        lister = _list_npz
    elif _HDF5_SIGNATURE in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
        lister = _list_hdf5
    elif head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        lister = _list_mat
    else:
        raise ValueError(
            "this is not a .npz or a MATLAB .mat file, or it is truncated. Write it with numpy.savez, "
            "or with save(..., '-v7') or '-v7.3' in MATLAB or Octave."
        )
    with contextlib.ExitStack() as stack:
        with _damage_reported("its variables cannot be listed"):
            variables = lister(path, stack)
        yield variables


def _list_npz(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    archive = stack.enter_context(zipfile.ZipFile(path))

    def read(member: str) -> np.ndarray:
        with archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    variables = []
    for member in (name for name in archive.namelist() if name.endswith(".npy")):
        with archive.open(member) as stream:
            old = np.lib.format.read_magic(stream) == (1, 0)
            shape, _, dtype = (
                np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            )(stream)
        unusable = (
            "" if dtype.kind in "biufc" else "pickled objects" if dtype.hasobject else f"of dtype {dtype}"
        )
        variables.append(
            Variable(member.removesuffix(".npy"), shape, unusable, functools.partial(read, member))
        )
    return variables


def _list_mat(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    from scipy.io import loadmat, whosmat

    file = stack.enter_context(path.open("rb"))
    # SciPy lists a cut file's first variables without complaint, and the rest would pass as left out.
    order, end, size = "<" if file.read(128)[126:] == b"IM" else ">", 128, path.stat().st_size
    while end < size:
        file.seek(end)
        end += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    if end > size:
        raise EOFError(f"{end - size} bytes are missing")

    def read(name: str) -> np.ndarray:
        return loadmat(file, variable_names=[name])[name]

    return [
        Variable(
            name,
            shape,
            "" if kind in _MATLAB_NUMBERS else f"a MATLAB {kind} array",
            functools.partial(read, name),
        )
        for name, shape, kind in whosmat(file)
    ]


def _list_hdf5(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    import h5py

    file = stack.enter_context(h5py.File(path, "r"))

    def read(name: str) -> np.ndarray:
        data = np.asarray(file[name][()])
        return (data["real"] + 1j * data["imag"] if data.dtype.names else data).T

    variables = []
    for name in (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)):
        node = file[name]
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"double")).decode()
        if not isinstance(node, h5py.Dataset):
            variables.append(Variable(name, (), "a MATLAB struct or sparse array", list))
        elif (
            node.attrs.get("MATLAB_empty", 0) or node.shape is None
        ):  # The data is then the shape, not values.
            variables.append(Variable(name, (0,), "", list))
        else:
            numeric = node.dtype.kind in "biufc" or set(node.dtype.names or ()) == {"real", "imag"}
            unusable = "" if numeric and kind in _MATLAB_NUMBERS else f"a MATLAB {kind} array of {node.dtype}"
            unusable = "stored in another file" if node.is_virtual or node.external else unusable
            variables.append(Variable(name, node.shape[::-1], unusable, functools.partial(read, name)))
    return variables
