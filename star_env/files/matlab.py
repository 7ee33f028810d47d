"""Listing a MATLAB v5 to v7 file. SciPy reads the values, but its own listing fails on strings and tables."""

import contextlib
import functools
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

from .variables import CELL, STRUCT, Variable, variable_of

_COMPRESSED, _OPAQUE = 15, 17
_CLASSES = {1: CELL, 2: STRUCT, 4: "text", 16: "a function handle"} | dict.fromkeys(range(5, 16), "")
"""MATLAB's class codes, and what each is if not numbers."""
_HEADER_BYTES = 4096


def list_mat(path: Path, stack: contextlib.ExitStack) -> list[Variable]:
    """The file's variables. `stack` keeps it open for them."""
    from scipy.io import loadmat

    file = stack.enter_context(path.open("rb"))

    def read(name: str) -> Any:
        return variable_of(name, loadmat(file, variable_names=[name])[name]).read()

    variables = []
    for name, shape, code in _headers(file, path.stat().st_size):
        kind = _CLASSES.get(code, "a MATLAB object, such as a string or a table")
        kind = "an array of structs" if kind == STRUCT and set(shape) != {1} else kind
        reader = functools.partial(read, name)
        variables.append(Variable(name, shape, kind, functools.cache(reader) if kind else reader))
    return [each for each in variables if each.name]  # The nameless one holds MATLAB's own objects.


def _headers(file: BinaryIO, size: int) -> list[tuple[str, tuple[int, ...], int]]:
    """Each variable's name, shape and class code."""
    order, start, headers = "<" if file.read(128)[126:] == b"IM" else ">", 128, []
    while start < size:
        file.seek(start)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        start += 8 + length
        if start > size:  # The variables after a cut would otherwise pass as left out.
            break
        content = file.read(min(length, _HEADER_BYTES))
        if kind == _COMPRESSED:
            content = zlib.decompressobj().decompress(content, _HEADER_BYTES)[8:]
        flags, content = _next_field(content, order)
        code, shape = struct.unpack(f"{order}I", flags[:4])[0] & 0xFF, b""
        if code != _OPAQUE:
            shape, content = _next_field(content, order)
        name = _next_field(content, order)[0].decode("latin-1")
        headers.append((name, struct.unpack(f"{order}{len(shape) // 4}i", shape), code))
    if start > size:
        raise EOFError(f"{start - size} bytes are missing")
    return headers


def _next_field(content: bytes, order: str) -> tuple[bytes, bytes]:
    """One tagged field and the rest. A field of up to four bytes shares its eight with the tag."""
    kind, length = struct.unpack(f"{order}II", content[:8])
    if kind >> 16:
        return content[4 : 4 + (kind >> 16)], content[8:]
    return content[8 : 8 + length], content[8 + length + -length % 8 :]
