"""What chance earns: a random surface under the best beamformers or a textbook's, or a random action."""

import functools
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from star_env import Objective, Problem, Surface, get_objective
from star_env.model.access import SDMA, Scheme
from star_env.problems import Reward

from .solution import Solution


def solve_random(
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """A random feasible surface, with the beamformers that the environment would set for it."""
    reward = Reward(surface, objective or get_objective(), access)
    return Solution.best_at(problem, reward, surface.sample(problem.sizes.n_elements, rng), [None])


def _precoded(
    precoder: Callable[[np.ndarray], np.ndarray],
    problem: Problem,
    surface: Surface,
    rng: np.random.Generator,
    *,
    objective: Objective | None = None,
    access: Scheme = SDMA,
) -> Solution:
    """Equal powers, turned down together into the limits. `precoder` takes (L, M) channels to (M, L) beams.

    An SU with several antennas is served along its strongest direction, and a stream with several owners
    along the sum of their beams.
    """
    reward = Reward(surface, objective or get_objective(), access)
    sizes, setting = problem.sizes, surface.sample(problem.sizes.n_elements, rng)
    links = reward.links(sizes, problem.slots, setting[None])
    (streams, *_) = access.choices(range(sizes.n_su), [True] * sizes.n_su)
    periods = np.array([links.periods[0, owners[0]] if owners else 0 for owners in streams.owners])
    beams = np.zeros((streams.n_streams, sizes.sbs_antennas), complex)
    for period, channels in enumerate(links.channels[0, :, : sizes.n_su * sizes.su_antennas]):
        _, gains, directions = np.linalg.svd(channels.reshape(sizes.n_su, sizes.su_antennas, -1), False)
        aimed = _unit(precoder(directions[:, 0] * (gains[:, :1] > 0.0)).T) * (gains[:, :1] > 0.0)
        own = _unit(np.array([aimed[list(owners)].sum(axis=0) for owners in streams.owners]))
        own[periods != period] = 0.0
        beams += own / max(np.linalg.norm(own), 1.0)
    return Solution.best_at(problem, reward, setting, [beams[None]])


solve_random_zf = functools.partial(_precoded, np.linalg.pinv)
"""A random surface, with zero forcing among the SUs. With more SUs than antennas, least squares."""
solve_random_mrt = functools.partial(_precoded, lambda channels: channels.conj().T)
"""A random surface, with maximum-ratio transmission."""


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)


class _RandomAction:
    """A uniform sample of the action space, which is where a learner starts."""

    sees_wrappers = True

    def watching(self, env: gym.Env) -> Callable[..., Any]:
        space: Any = env.action_space
        if isinstance(space, gym.spaces.Discrete):
            return lambda observation, rng: space.start + rng.integers(space.n)
        low, high = np.nan_to_num([space.low, space.high], neginf=-1.0, posinf=1.0)
        return lambda observation, rng: rng.uniform(low, high)


RANDOM_ACTION = _RandomAction()
