"""Tasks with a state, with `joint` setting the surface, so that a stock agent only has to schedule."""

import dataclasses
import functools
from typing import Any

import gymnasium as gym
import numpy as np

from star_env.common.checks import check_switch
from star_env.envs.blueprint import Blueprint
from star_env.envs.observations import ObservationLayout
from star_env.problems import Reward
from star_env.problems.problem import problems_in
from star_env.scheduling import Scheduled, Scheduling
from star_env.scheduling.planner import needs_watts, slots_of
from star_env.scheduling.states import StateChoices, has_state_actions

from ..joint import solve_joint
from ..oracles import solve
from .baseline import joint_on


@dataclasses.dataclass(frozen=True)
class JointSetter:
    """`joint` on frames. Its random starts are the same in every slot, so it adds no randomness."""

    reward: Reward

    @staticmethod
    def of(blueprint: Blueprint) -> "JointSetter":
        """The one for an environment's surface, objective and access."""
        if needs_watts(objective := blueprint.reward.objective):
            raise ValueError(
                f"Observations do not tell the watts that the objective {objective.name} may need. Your own "
                "objective works here if it is a function of su_rates alone."
            )
        return JointSetter(blueprint.reward)

    def __call__(self, layout: ObservationLayout, frames: np.ndarray) -> np.ndarray:
        surface, objective, scheme = self.reward.surface, self.reward.objective, self.reward.scheme
        solutions = (
            solve_joint(problem, surface, np.random.default_rng(0), objective=objective, access=scheme)
            for problem in problems_in(slots_of(layout, frames, surface.amplifier), layout.sizes)
        )
        return np.array([surface.setting_for(each.coefficients) for each in solutions])


def joint_action(env: Any) -> np.ndarray:
    """The action of `joint` for the slot that an unwrapped environment shows its agent."""
    if not hasattr(env, "blueprint"):  # A network's problem brings its own surfaces and objective.
        found = solve(env.problem)
    else:
        found = joint_on(env, env.observed_problem, np.random.default_rng(0))
    return env.action_for(found.coefficients, found.beamformers)


class JointSurface(Scheduling, gym.utils.RecordConstructorArgs):
    """The optimiser `joint` sets the surface, and the agent only schedules.

    Rewards and infos are the environment's own. A step runs the optimiser about twice, or with sensing 2^K
    times. With K PUs and L SUs, the observation has these numbers, some shifted and scaled to lie near 0:

    - On a budget, 3 + 4 K, from the slot solved at the PUs' own limits. The first three are the log of that
      sum rate, the fraction of the slots left, and one over their number. Then come K of each: the log of the
      limit that spends evenly, the limit's Lagrange multiplier, its log, and the interference over the limit.
    - With queues, 8 for each SU: whether it waits; its rate if served alone, in packets; its oldest packet's
      unsent fraction and slots left; the slots that this packet needs, whether one is enough, and how many it
      can spare; and the packets behind it. The SUs are listed by that rate, highest first, in the action too.
    - With sensing, 2^K + 12 K: the sum rate under each discrete action, and then the readings of the last 12
      slots, latest first, as 1 for on, -1 for off and 0 before the episode. K may be at most 6.

    It needs `observation="flat"`, and refuses an objective that may read powers, which that does not hold.

    Round a `star_env.WithState`, the agent sees only what `observe` returns, and chooses only the state's
    actions. `joint` then solves the slot once, after `before`. Any limits, priorities or lifts are zeros.

    Args:
        env: `StarCR-Budget-v0`, `StarCR-Queue-v0` or `StarCR-Sensing-v0`, or any single environment with one
            of their ledgers, or with a `WithState` that takes actions.
        discrete: make the action one of eight levels for all limits (0, -12, -6, -3, -1.5, 1.5, 3 and 6 dB
            from even spending, at the default peak), the one SU to serve, or a number whose bit k leaves PU k
            unprotected. Otherwise it is the end of the task's own action. Zero is the plain choice in both.

    Example:
        >>> JointSurface(gym.make("StarCR-Queue-v0"), discrete=True).action_space
        Discrete(4)
    """

    def __new__(cls, env: gym.Env | None = None, *_: Any, **__: Any) -> "JointSurface":
        return super().__new__(_ForStates if cls is JointSurface and has_state_actions(env) else cls)

    def __init__(self, env: gym.Env, discrete: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, discrete=discrete)
        Scheduling.__init__(self, env, JointSetter.of, discrete)


class _ForStates(JointSurface):
    def __init__(self, env: gym.Env, discrete: bool = False) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, discrete=discrete)
        gym.Wrapper.__init__(self, env)
        self._choices = choices = StateChoices(env, joint_action, discrete)
        self.observation_space, self.action_space = choices.observation_space, choices.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        _, info = self.env.reset(seed=seed, options=options)
        return self._choices.observe(), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        _, reward, terminated, truncated, info = self.env.step(self._choices.action_for(action))
        return self._choices.observe(), reward, terminated, truncated, info


def _by_rule(rule: Any, observation: np.ndarray, state: Any, episode_start: Any) -> tuple[Any, None]:
    return rule(observation), None


def scheduled(model: Any, *, discrete: bool | None = None, **options: Any) -> Scheduled:
    """Make a rule, or a model that was trained under `JointSurface`, into a method for `evaluate`.

    It is checked as `evaluate` checks any model: it gets its `VecNormalize` statistics, and is refused if a
    wrapper changed its spaces. A recurrent one keeps its state through each episode.

    Args:
        model: a Stable-Baselines3 (SB3) model or its .zip, anything with SB3's `predict`, or a function from
            `JointSurface`'s observation to its action.
        discrete: as it was for `JointSurface`; by default as the model's `action_space` tells, or else False.
        **options: `action_masks`, which a maskable model needs: a function from the short observation to
            the mask, or False for none. For a .zip also `vecnormalize`, the path of its statistics.
    """
    from .models import ModelChooser  # Evaluation loads pandas and Matplotlib, which training need not.

    if discrete is None:
        discrete = isinstance(getattr(model, "action_space", None), gym.spaces.Discrete)
    is_rule = callable(model) and not any(hasattr(model, each) for each in ("predict", "policy", "forward"))
    choose = (
        functools.partial(_by_rule, model) if is_rule and not options else ModelChooser.of(model, options)
    )
    return Scheduled(choose, JointSetter.of, check_switch("discrete", discrete), joint_action)
