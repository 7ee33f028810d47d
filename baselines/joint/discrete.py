"""Local search over discrete surfaces, one element at a time, on the environment's own reward."""

import numpy as np

from star_env import Problem, Surface
from star_env.kernels.beamforming import solve_batch
from star_env.reward import WITHIN_LIMITS, measure, scaled_channels

from .objective import Landscape

MAX_SWEEPS = 6


def _neighbours(surface: Surface, coefficients: np.ndarray) -> np.ndarray:
    """[C, 2, N]: each element as it is, with its phases turned, and with its sides swapped."""
    step = np.exp(2j * np.pi / 2 ** (surface.phase_bits or 2))
    turns = np.array([(t, r) for t in (1, step, 1 / step) for r in (1, step, 1 / step)] + [(1, -1), (-1, 1)])
    swaps = np.array([1, 1j, -1, -1j])[:, None, None] * coefficients[::-1]
    return surface.project(np.concatenate([turns[:, :, None] * coefficients, swaps]))


def local_search(problem: Problem, surface: Surface, coefficients: np.ndarray) -> np.ndarray:
    """Give each element in turn its best neighbouring setting, until a sweep changes nothing."""
    sizes, land, coefficients = problem.sizes, Landscape.of(problem), coefficients.copy()
    slots = problem.slots.take(np.zeros(len(_neighbours(surface, coefficients)), dtype=int))
    for _ in range(MAX_SWEEPS):
        channels = scaled_channels(sizes, problem.slots, coefficients[None])[0]
        neighbours, changed = _neighbours(surface, coefficients), False
        for n in range(sizes.n_elements):
            moves = (neighbours[:, :, n] - coefficients[:, n])[:, land.sides] * land.onward[:, n]
            trials = np.ascontiguousarray(channels + moves[:, :, None] * land.feed[:, n])
            beams, _ = solve_batch(sizes, trials, slots.weights)
            rates = measure(sizes, slots, trials, beams, WITHIN_LIMITS).sum_rate
            best = rates.argmax()
            if rates[best] > rates[0] * (1 + 1e-4):
                channels, coefficients[:, n], changed = trials[best], neighbours[best, :, n], True
        if not changed:
            break
    return coefficients
