"""Conversions between decibels and linear units."""

import numpy as np
from numpy.typing import ArrayLike

DBM_RANGE = (-220.0, 160.0)
"""The levels that a keyword may have."""


def dbm_to_w(dbm: ArrayLike) -> np.ndarray:
    return np.power(10.0, (np.asarray(dbm, dtype=float) - 30.0) / 10.0)


def w_to_dbm(watts: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(np.asarray(watts, dtype=float)) + 30.0
