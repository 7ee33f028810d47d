"""What a search on an active surface takes from the equivalent slot of `star_env.model.amplifier`.

Its sizes and metrics have one more PU, the last, for the surface's output. Here metrics include the noise.
"""

import numpy as np

from star_env import Objective, Problem, Surface
from star_env.common.rules import call_rule, goal_rule
from star_env.model.amplifier import Equivalent, equivalent_sizes
from star_env.model.beamforming.general import climb
from star_env.model.beamforming.goal import Climbed, Goal, Links
from star_env.model.sizes import Sizes
from star_env.objectives import Reward
from star_env.objectives.amplified import on_equivalent, over_slot, reads_loads

from .results import Result


def sizes_of(problem: Problem, reward: Reward) -> Sizes:
    """The sizes that a search works in. For a passive surface they are the problem's."""
    return problem.sizes if reward.surface.amplifier is None else equivalent_sizes(problem.sizes)


def objective_of(problem: Problem, reward: Reward) -> Objective:
    """The reward's objective, for the metrics of those sizes."""
    if reward.surface.amplifier is None:
        return reward.objective
    return on_equivalent(reward.objective, np.zeros(problem.sizes.n_pu + 1), problem.su_weight)


def factorised(surface: Surface, setting: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A (2, N) setting as one of the passive model, and each element's share of the largest gain."""
    if surface.amplifier is None:
        return setting, np.ones(setting.shape[1])
    passive = surface.passive.project(setting)
    return passive, np.linalg.norm(setting, axis=0) / np.linalg.norm(passive, axis=0).clip(1e-300)


def turn_down(surface: Surface, result: Result) -> float:
    """The factor by which the reward turned a result's coefficients down."""
    asked = np.linalg.norm(surface.realise(result.setting))
    return float(np.linalg.norm(result.solution.coefficients) / asked) if asked else 1.0


@goal_rule
def _shifted(metrics: np.ndarray, pieces: np.ndarray, constants: np.ndarray) -> int:
    """The constants are another rule's address, what is added to each metric, and that rule's constants."""
    n_metrics = pieces.shape[1] - 1
    for j in range(n_metrics):
        metrics[j] += constants[1 + j]
    count = call_rule(int(constants[0]), metrics, pieces, constants[1 + n_metrics :])
    for j in range(n_metrics):
        metrics[j] -= constants[1 + j]
    return count


def climb_with_noise(
    reward: Reward, links: Links, passive: Equivalent, goal: Goal, beams: np.ndarray
) -> Climbed:
    """`climb` from [1, S, M] beams on B equivalent slots, for a goal whose metrics include the noise."""
    noise_w = np.zeros((len(links.shares), links.sizes.n_su + links.sizes.n_pu + 1))
    noise_w[:, links.sizes.n_su : -1] = over_slot(passive.noise_w, links.shares)

    def in_slot(row: int) -> Climbed:
        constants = np.concatenate([[goal.rule.address], noise_w[row], goal.constants])
        return climb(links.take(np.array([row])), goal._replace(rule=_shifted, constants=constants), beams)

    if reads_loads(reward.objective):
        climbed = Climbed(*map(np.concatenate, zip(*map(in_slot, range(len(noise_w))), strict=True)))
    else:
        climbed = climb(links, goal, beams)
    return climbed._replace(metrics=climbed.metrics + noise_w)
