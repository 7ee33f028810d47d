"""Users' methods, for evaluation to find as module:callable."""

import os
import time
import types

import numpy as np


def flat(problem):
    return np.ones((2, problem.sizes.n_elements), complex)


def boastful(problem):
    return types.SimpleNamespace(coefficients=flat(problem), sum_rate=1e6)


def from_observation(observation, rng):
    return rng.uniform(-1, 1, 160) + observation[:160]


def moody(problem):
    if problem.sbs_su[0, 0, 0].real > 0:
        raise RuntimeError("not today")
    return flat(problem)


def logged(problem, seed):
    """Slow enough to be killed midway. It notes each call in the file that CALL_LOG names."""
    time.sleep(0.05)
    with open(os.environ["CALL_LOG"], "a") as file:
        file.write(f"{os.getpid()} {seed}\n")
    return np.random.default_rng(seed).uniform(-1, 1, 160)
