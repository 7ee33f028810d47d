"""Slots, and the containers that other programs write them to."""

import h5py
import numpy as np

from support import random_problem

LINKS = ("sbs_su", "sbs_pu", "sbs_ris", "ris_su", "ris_pu")


def slots(count=5, sizes=(7, 2, 3, 4, 2, 2), seed=0):
    """Problems that differ in their channels only."""
    rng = np.random.default_rng(seed)
    first = random_problem(rng, sizes)
    others = [random_problem(rng, sizes) for _ in range(count)]
    return [first.replace(**{name: getattr(other, name) for name in LINKS}) for other in others]


def stacked(problems, axis=0):
    return {
        name: np.stack([getattr(each, name) for each in problems], axis) for name in problems[0].as_dict()
    }


def save_v73(path, arrays):
    """As MATLAB does: a 512-byte header, axes reversed, at least two of them, and real/imag records."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            array = np.asarray(value)
            array = array.reshape(array.shape + (1,) * (2 - array.ndim)).T
            if not array.size:
                file[name] = np.array(array.shape, np.uint64)
                file[name].attrs["MATLAB_empty"] = 1
            else:
                complex_ = np.iscomplexobj(array)
                file[name] = (
                    np.rec.fromarrays([array.real, array.imag], names="real,imag")
                    if complex_
                    else array * 1.0
                )
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def without(arrays, *names):
    return {name: value for name, value in arrays.items() if name not in names}
