"""The reward of a batch of slots: effective channels, then beamformers, then rates."""

from typing import NamedTuple

import numpy as np

from .kernels.beamforming import solve_batch
from .kernels.scoring import AS_GIVEN, WITHIN_LIMITS, WITHIN_POWER, measure, scaled_channels
from .sizes import Sizes
from .slots import Slots

__all__ = ["AS_GIVEN", "WITHIN_LIMITS", "WITHIN_POWER", "Outcome", "scaled_channels", "score", "score_beams"]


class Outcome(NamedTuple):
    """What B slots yielded, in physical units."""

    sum_rate: np.ndarray
    """[B] bit/s/Hz, weighted."""
    su_rates: np.ndarray
    """[B, L] bit/s/Hz."""
    interference_w: np.ndarray
    """[B, K]."""
    power_w: np.ndarray
    """[B]: the power that the SBS used."""
    beamformers: np.ndarray
    """[B, M, L] complex."""


def score(sizes: Sizes, slots: Slots, coefficients: np.ndarray) -> Outcome:
    """Score [B, 2, N] coefficients with the beamformers optimised for them."""
    channels = scaled_channels(sizes, slots, coefficients)
    beams, _ = solve_batch(sizes, channels, slots.weights)
    return Outcome(*measure(sizes, slots, channels, beams, WITHIN_LIMITS))


def score_beams(
    sizes: Sizes, slots: Slots, coefficients: np.ndarray, beams: np.ndarray, enforce: int
) -> Outcome:
    """Score coefficients with given [B, L, M] beams, in units of sqrt(power_w), which it may turn down."""
    return Outcome(*measure(sizes, slots, scaled_channels(sizes, slots, coefficients), beams, enforce))
