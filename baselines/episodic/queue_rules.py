"""Hand-made schedulers. Each turns the queues into priorities, and `joint` sets the surface for those."""

import functools
from collections.abc import Callable

import numpy as np

from star_env import Problem, StarCREnv
from star_env.envs.overhead import data_share
from star_env.ledgers.queues import PRIORITY_RANGE
from star_env.scheduling.priorities import put_first

from .baseline import Baseline, action_with, joint_on

Weigh = Callable[[np.ndarray, Callable[[], np.ndarray]], np.ndarray]
"""Takes the (L, deadline) queues, and a function for each SU's rate alone, in packets. Returns L weights."""


def _oldest(queues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each SU's oldest packet: the share unsent, and the slots left."""
    columns = (queues > 0.0).argmax(axis=1)
    return queues[np.arange(len(queues)), columns], columns + 1.0


def _by_backlog(queues: np.ndarray, _: Callable[[], np.ndarray]) -> np.ndarray:
    """Counted in packets, since bits would turn away from a packet that is nearly sent."""
    return np.count_nonzero(queues, axis=1).astype(float)


def _by_deadline(queues: np.ndarray, _: Callable[[], np.ndarray]) -> np.ndarray:
    """Among equal deadlines, `joint` serves whoever earns most."""
    left = np.where(queues.any(axis=1), _oldest(queues)[1], np.inf)
    return 1.0 * (left == left.min())


def _by_index(queues: np.ndarray, rates_alone: Callable[[], np.ndarray]) -> np.ndarray:
    """Pass over packets that cannot finish at this rate. Then the highest rate / unsent / left^0.7."""
    (unsent, left), rates = _oldest(queues), rates_alone()
    index = rates / (unsent + 1e-9) / left**0.7 * np.where(rates * left >= unsent, 1.0, 1e-6)
    return 1.0 * (index == index.max())


def _make(weigh: Weigh, env: StarCREnv) -> Callable[..., np.ndarray]:
    layout = env.blueprint.observations

    def decide(observation: np.ndarray | dict, problem: Problem, rng: np.random.Generator) -> np.ndarray:
        def rate_of(su: int) -> float:
            first = put_first(problem.su_weight[None], np.array([su]))[0]
            weights = np.eye(len(first))[su] if env.blueprint.reward.scheme.name == "sdma" else first
            return joint_on(env, problem.replace(su_weight=weights), rng).info["su_rates"][su]

        def rates_alone() -> np.ndarray:
            rates = [weight and rate_of(su) for su, weight in enumerate(problem.su_weight)]
            return data_share(env.scenario) * np.array(rates, float) / env.scenario.packet_size

        queues = (observation if isinstance(observation, dict) else layout.split(observation))["queues"]
        weights = weigh(queues, rates_alone)
        weights = PRIORITY_RANGE * np.maximum(weights / (weights.max() or 1.0), PRIORITY_RANGE**-2)
        solution = joint_on(env, problem.replace(su_weight=problem.su_weight * weights), rng)
        return action_with(env, solution, "priorities", np.log(weights) / np.log(PRIORITY_RANGE))

    return decide


_PACKETS = ("traffic", "packets")
MAX_WEIGHT = Baseline("max-weight", _PACKETS, functools.partial(_make, _by_backlog))
EARLIEST_DEADLINE = Baseline("earliest-deadline", _PACKETS, functools.partial(_make, _by_deadline))
DEADLINE_INDEX = Baseline("deadline-index", _PACKETS, functools.partial(_make, _by_index))
