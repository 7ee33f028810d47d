"""Opening channel files, whatever their format, as one list of variables."""

import contextlib
import functools
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from star_env.common.checks import check_path

from .hdf5 import is_plain_hdf5, list_hdf5
from .matlab import list_mat
from .variables import Variable, damage_reported, describe_dtype, variable_of

Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | Mapping[str, Any]
"""A file, several files whose variables are pooled, or arrays in memory by name."""

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SAVE_IN_OCTAVE = "In Octave, load it and write it again with save('-v7', FILE)."
_OTHER_FORMS = {
    (b"# Created by Octave", b"# name:"): f"this is Octave's text form, its default. {_SAVE_IN_OCTAVE}",
    (b"Octave-1-",): f"this is Octave's -binary form. {_SAVE_IN_OCTAVE}",
    (b"\x1f\x8b",): f"this is a gzip file, as from Octave's -zip. Unpack it. {_SAVE_IN_OCTAVE}",
    (b"\x80",): "this is a pickle, which is never opened. Load it yourself, and pass the mapping of arrays.",
    (b"version https://git-lfs",): "this is a Git LFS pointer. Fetch the data with git lfs pull.",
}


def files_of(source: Any) -> list[Path]:
    """The paths that `source` names; none if it is not a path or a list of paths."""
    listed = source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(each, str | os.PathLike) for each in listed):
        return []
    return [check_path("a channel file", each) for each in listed]


def is_source(source: Any) -> bool:
    """Whether `load_problems` can take this."""
    return isinstance(source, Mapping) or bool(files_of(source))


def describe_source(source: Source) -> str:
    """How messages name it."""
    return ", ".join(map(str, files_of(source))) or "the mapping of channels"


def has_two_axis_orders(source: Source) -> bool:
    """Plain HDF5 does not say whether Python wrote it, or a language that stores axes in reverse."""
    return any(_head(path).startswith(_HDF5_SIGNATURE) and is_plain_hdf5(path) for path in files_of(source))


@contextlib.contextmanager
def open_variables(path: Source, reverse_plain: bool = False) -> Iterator[list[Variable]]:
    """List the variables from their headers. A format is told from the content, not the suffix.

    reverse_plain: read plain HDF5 with its axes reversed, as MATLAB's h5write and Julia store them.
    """
    if isinstance(path, Mapping):
        yield [variable_of(str(name), path[name]) for name in path if not str(name).startswith("__")]
        return
    files, variables = files_of(path), []
    if not files:
        raise TypeError(f"channels come from a path, a list of paths or a mapping of arrays; got {path!r}.")
    with contextlib.ExitStack() as stack:
        for file in dict.fromkeys(files):
            try:
                lister = _lister(_head(file), reverse_plain)
                with damage_reported("its variables cannot be listed"):
                    listed = lister(file, stack)
                if not listed and lister is _list_npz:
                    raise ValueError(
                        "this is not a .npz: it is a zip archive with no NumPy arrays, as torch.save or a "
                        "spreadsheet writes. Load it yourself, and pass the mapping of arrays."
                    )
            except ValueError as error:
                raise ValueError(f"in {file.name}, {error}" if len(files) > 1 else str(error)) from error
            variables += [each._replace(file=file.stem) for each in listed]
        yield variables


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(520)


def _lister(head: bytes, reverse_plain: bool) -> Callable[[Path, contextlib.ExitStack], list[Variable]]:
    if head.startswith(b"PK"):
        return _list_npz
    if head.startswith(b"\x93NUMPY"):
        return _list_npy
    if _HDF5_SIGNATURE in (head[:8], head[512:]) or head.startswith(b"MATLAB 7.3"):
        return functools.partial(list_hdf5, reverse_plain=reverse_plain or head.startswith(b"MATLAB"))
    if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
        return list_mat
    for starts, message in _OTHER_FORMS.items():
        if head.startswith(starts):
            raise ValueError(message)
    raise ValueError(
        "this is not a .npz, .npy, HDF5 or MATLAB .mat file (-v4 and -ascii are not read), or it is "
        "truncated. Write it with numpy.savez, or with save(..., '-v7') in MATLAB or Octave."
    )


def _npy_variable(name: str, opener: Callable[[], IO[bytes]]) -> Variable:
    def read() -> np.ndarray:
        with opener() as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    with opener() as stream:
        old = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return Variable(name, shape, "pickled objects" if dtype.hasobject else describe_dtype(dtype), read)


def _list_npy(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    return [_npy_variable(path.stem, lambda: path.open("rb"))]


def _list_npz(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    archive = stack.enter_context(zipfile.ZipFile(path))
    return [
        _npy_variable(member.removesuffix(".npy"), functools.partial(archive.open, member))
        for member in archive.namelist()
        if member.endswith(".npy")
    ]
