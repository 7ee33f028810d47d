"""Structs, and clearing and copying, compiled against the same code as plain Python."""

from typing import NamedTuple

import numpy as np
import pytest

from star_env.common.arrays import clear, copy
from star_env.common.jit import kernel
from star_env.common.structs import struct


class Inner(NamedTuple):
    flags: np.ndarray
    count: int


class Outer(NamedTuple):
    cube: np.ndarray
    factor: float
    inner: Inner
    empty: np.ndarray


def mix(outer):
    copy(outer.cube[0], outer.cube[1])
    clear(outer.cube[0, 1])
    outer.inner.flags[-1] = True
    return outer.factor * outer.cube[1, 2, 3] + outer.inner.count + outer.empty.shape[1]


def test_a_kernel_reads_and_writes_a_struct_as_python_does_its_tuple():
    def new():
        cube = np.random.default_rng(0).normal(size=(2, 3, 8)).view(complex)
        return Outer(cube, -2.5, Inner(np.zeros(3, bool), -7), np.zeros((0, 5), np.float32))

    plain, shared = new(), new()
    assert kernel(entry=True)(mix)(struct(shared)) == mix(plain)
    np.testing.assert_array_equal(shared.cube, plain.cube)
    assert shared.inner.flags.tolist() == [False, False, True]


def test_an_array_with_gaps_is_refused():
    with pytest.raises(ValueError, match="flags in C order"):
        struct(Inner(np.zeros(6, bool)[::2], 0))
