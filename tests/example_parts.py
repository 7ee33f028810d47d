"""Users' own parts, for tests to pass as objects and as module:name."""

import numpy as np

from star_env import get_surface
from support import random_problem


class Like:
    """A built-in surface, of which only `project` is given."""

    def __init__(self, name="coupled", phase_bits=None, gain=1.0):
        self.model, self.gain = get_surface(name, phase_bits), gain

    def project(self, coefficients):
        return self.gain * self.model.project(coefficients)


class Lossy:
    def project(self, coefficients):
        return 0.8 * coefficients / np.linalg.norm(coefficients, axis=-2, keepdims=True)


def rayleigh(rng):
    sides = {"su_side": [0, 1], "pu_side": rng.integers(2, size=2)}
    while True:
        yield random_problem(rng).replace(**sides)


def harmonic(su_rates):
    return float(len(su_rates) / np.sum(1 / (su_rates + 1e-12)))
