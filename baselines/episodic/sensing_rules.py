"""`memoryless` and `belief`: lift the limits that pay best on average, given how likely each PU is on.

Both are told the scenario's probabilities. No action changes the PUs or the sensing, so the best choice for
this slot is the best for the episode.
"""

import functools
from collections.abc import Callable

import numpy as np

from star_env import Problem, Scenario, StarCREnv
from star_env.envs.overhead import data_share
from star_env.ledgers.sensing import OVER_LIMIT, subsets, with_lifted
from star_env.model.coverage import at_most, excludes
from star_env.problems.problem import problems_in

from ..solution import Solution
from .baseline import Baseline, action_with, joint_on

MAX_PUS = 12
STEADY = 0.5
"""How likely a PU is on, with nothing known."""


def filtered(scenario: Scenario, last: np.ndarray | float, sensed: np.ndarray) -> np.ndarray:
    """The probability that each PU is on, from that of the `last` slot and a reading, by Bayes' rule.

    With p = s b + (1 - s)(1 - b), it is p P(reading | on) / (p P(reading | on) + (1 - p) P(reading | off)).
    """
    stay, hit, false = (
        scenario.pu_stay_probability,
        scenario.detection_probability,
        scenario.false_alarm_probability,
    )
    prior = stay * last + (1.0 - stay) * (1.0 - last)
    on = prior * np.where(sensed, hit, 1.0 - hit)
    off = (1.0 - prior) * np.where(sensed, false, 1.0 - false)
    return on / np.maximum(on + off, 1e-300)


def best_bet(
    chances: np.ndarray, cost: float, earned: Callable[[np.ndarray], tuple[float, np.ndarray]]
) -> np.ndarray:
    """The mask of limits to lift with the highest mean reward, q R - (1 - q) cost, by branch and bound.

    Lifting more never lowers R, so a set's R bounds those of its subsets. A set with a limit that it does not
    break is no better than the set without it, so a bound may take q as if it broke all.

    Args:
        chances: the probability that each PU is on. q is that of all whose limits are broken being off.
        cost: of a collision.
        earned: gives R for a mask, and the mask of the limits that are then broken.
    """
    sets = subsets(len(chances))
    safe = np.where(sets, 1.0 - chances, 1.0).prod(axis=1)
    ceilings, means = np.full(len(sets), np.inf), np.full(len(sets), -np.inf)
    index = len(sets) - 1
    while True:
        reward, broken = earned(sets[index])
        means[index] = (reward + cost) * (1.0 - chances[broken]).prod() - cost
        within = (sets <= sets[index]).all(axis=1)
        ceilings[within] = np.minimum(ceilings[within], reward)
        bounds = np.where(np.isinf(means), np.maximum(ceilings + cost, 0.0) * safe - cost, -np.inf)
        if bounds[index := int(bounds.argmax())] <= means.max():
            return sets[means.argmax()]


def _make(remembers: bool, env: StarCREnv) -> Callable[..., np.ndarray]:
    scenario, layout = env.scenario, env.blueprint.observations
    share = 1.0 if scenario.objective_model.lowers_budget else data_share(scenario)
    beliefs: dict[int, np.ndarray] = {}
    """By slot, so that being asked twice in one does not count its reading twice."""

    def decide(observation: np.ndarray | dict, problem: Problem, rng: np.random.Generator) -> np.ndarray:
        sensed = (observation if isinstance(observation, dict) else layout.split(observation))["pu_sensed"]
        slot, solutions = env.elapsed_slots, dict[bytes, Solution]()
        beliefs[slot] = filtered(
            scenario, beliefs.get(slot - 1, STEADY) if remembers else STEADY, sensed > 0.5
        )

        def earned(lifted: np.ndarray) -> tuple[float, np.ndarray]:
            played = problems_in(with_lifted(problem.slots, lifted[None]), problem.sizes)[0]
            solutions[lifted.tobytes()] = solution = joint_on(env, played, rng)
            broken = solution.info["interference_w"] > OVER_LIMIT * problem.it_limit_w
            # An estimate cannot tell that a lifted limit will hold.
            return share * solution.value, broken if scenario.perfect_csi else lifted

        lifted = best_bet(beliefs[slot], scenario.collision_cost, earned)
        return action_with(env, solutions[lifted.tobytes()], "lifts", lifted.astype(float))

    return decide


_MARKOV = ("pu_activity", "markov")
_CONDITIONS = (
    excludes("traffic", "packets", "weighs the objective against a collision"),
    at_most("n_pu", MAX_PUS, "weighs all 2^K sets of limits"),
)
MEMORYLESS = Baseline("memoryless", _MARKOV, functools.partial(_make, False), _CONDITIONS)
BELIEF = Baseline("belief", _MARKOV, functools.partial(_make, True), _CONDITIONS)
