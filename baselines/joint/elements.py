"""The elements of a passive surface, as the optimiser sees them. `amplifiers.py` has an active one's."""

import numpy as np

from star_env import Objective, Problem
from star_env.model.effective import EffectiveSlots
from star_env.model.linalg import energy
from star_env.objectives.goal import Goal
from star_env.problems import Reward
from star_env.solvers.climbed import Climbed
from star_env.solvers.general import climb

from .amplifier_rules import NO_AMPLIFIERS
from .cascade import Cascade, backpropagate, propagate
from .model import Model, Variables
from .results import Result


def _propagate_all(model: Model, variables: Variables, exponent: float) -> int:
    for stream in range(len(variables.beams)):
        is_open = model.cascade.is_open[model.limits.periods[stream]]
        propagate(
            model.cascade, model.signals, variables.coefficients, variables.beams[stream], stream, is_open
        )
    return 0


def _backpropagate_all(model: Model, variables: Variables, gradient: Variables) -> int:
    cascade, by_v = model.cascade, gradient.coefficients
    for stream in range(len(variables.beams)):
        if energy(variables.beams[stream]) > 0.0:
            is_open = cascade.is_open[model.limits.periods[stream]]
            backpropagate(
                cascade, model.signals, variables.coefficients, stream, is_open, by_v, gradient.beams[stream]
            )
    return 0


class Elements:
    """For one reward in one slot."""

    rules: tuple = _propagate_all, _backpropagate_all
    """Their `Steps`: from the variables to what is received, and back."""
    tolerance = 1e-5
    """Of the last stages."""
    is_passive = True
    amplifiers, first_share, noise_gain, output_gain = NO_AMPLIFIERS, 1.0, 0.0, 0.0

    def __init__(self, problem: Problem, reward: Reward) -> None:
        self._problem, self._reward = problem, reward
        self.sizes, self.limits_w = problem.sizes, np.array([problem.power_w, *problem.it_limit_w])
        self.objective: Objective = reward.objective
        """For the metrics of those sizes."""

    def cascade(self, gain: float, is_open: np.ndarray, n_streams: int) -> Cascade:
        """That of a random start, with a factor on every coefficient."""
        return Cascade.of(self._problem.sizes, self._problem.slots, is_open, gain)

    def factorised(self, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """A (2, N) setting as one of the passive model, and each element's share of the largest gain."""
        return setting, 1.0

    def attenuations(self, result: Result | None = None) -> np.ndarray:
        """The end of a result's point, or of a random start."""
        return np.zeros(0, complex)

    def shares(self, point: np.ndarray) -> np.ndarray | float:
        """Those that a point's attenuations stand for."""
        return 1.0

    def climb(self, effective: EffectiveSlots, goal: Goal, beams: np.ndarray) -> Climbed:
        """Climb a goal in the beams alone, from [1, S, M] ones in all slots."""
        return climb(effective, goal, beams)
