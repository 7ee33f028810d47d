"""The short forms of the budget, queue and sensing tasks: few numbers in and out, and cheap steps."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from star_env import ENVIRONMENTS, Problem, StarCREnv
from star_env.common.checks import check_choice, check_switch
from star_env.envs.single import METADATA
from star_env.scheduling import Scheduled, Scheduling
from star_env.tasks.short import SHORT_FORMS

from .short_planners import shortened
from .wrapper import JointSetter, scheduled

PLACEMENTS, SLOTS_EACH = 64, 16
"""The pool has so many placements of the users, with so many slots of each."""
FIRST_SEED = 2**31
"""The pool's placements come from the training seeds that start here."""
_LEDGER_KEYWORDS = ("it_window", "traffic", "pu_activity")


@functools.cache
def _placement(task: str, index: int) -> list[Problem]:
    """The first slots of one of the task's episodes, before its ledger changes any weight or limit."""
    env = StarCREnv(**{name: x for name, x in ENVIRONMENTS[task].items() if name not in _LEDGER_KEYWORDS})
    env.reset(seed=FIRST_SEED + index)
    return env.future_problems[:SLOTS_EACH]


@dataclasses.dataclass(frozen=True)
class _Pool:
    """A channel model: each episode takes one placement, and draws its slots from that one's."""

    task: str

    def __call__(self, rng: np.random.Generator) -> Iterator[Problem]:
        slots = _placement(self.task, int(rng.integers(PLACEMENTS)))
        while True:
            yield slots[rng.integers(SLOTS_EACH)]


class _ShortScheduling(Scheduling):
    def _plan(self) -> None:
        super()._plan()
        self.planner = shortened(self.planner)


class ShortEnv(gym.Env):
    """What `gym.make` returns for a short form: `joint` sets the surface, and the agent only schedules.

    Its spaces, rewards and infos are those of `JointSurface` with continuous actions. Its channels come from
    a pool of 64 placements of the users with 16 slots each, from training seeds. An episode takes one
    placement, and draws its slots from those. Arrivals, the PUs' activity and the sensing are always new.

    A process works out each slot's observation only once. So its first few thousand steps are the slowest,
    and several copies are best run in one process.

    Args:
        task: the id of the whole task.
        fresh: draw new channels as the whole task does, and pay for the solves in every step.
        render_mode, real_info: as for `star_env.StarCREnv`.
    """

    metadata = METADATA

    def __init__(
        self, task: str, fresh: bool = False, render_mode: str | None = None, real_info: bool = False
    ) -> None:
        task = check_choice("task", task, SHORT_FORMS.values())
        keywords = dict(ENVIRONMENTS[task])
        if not check_switch("fresh", fresh):
            keywords["channel_model"] = _Pool(task)
        self._whole = _ShortScheduling(StarCREnv(render_mode, real_info, **keywords), JointSetter.of)
        self.render_mode = self._whole.render_mode
        self.observation_space, self.action_space = self._whole.observation_space, self._whole.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict]:
        """Begin an episode."""
        if seed is None:
            self._whole.np_random = self.np_random
        first = self._whole.reset(seed=seed, options=options)
        self._np_random, self._np_random_seed = self._whole.np_random, self._whole.np_random_seed
        return first

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Play the limits, the priorities or the lifts."""
        return self._whole.step(action)

    def render(self) -> Any:
        """Draw the slot last scored, as an RGB array."""
        return self._whole.render()


class _ShortScheduled(Scheduled):
    def for_environment(self, env: Any) -> Any:
        player = super().for_environment(env)
        return dataclasses.replace(player, planner=shortened(player.planner))


def short_form(model: Any, **options: Any) -> Scheduled:
    """Make a model that was trained on a short form into a method for the whole task's test set.

    Args:
        model, **options: as for `scheduled`.
    """
    return _ShortScheduled(scheduled(model, discrete=False, **options).choose, JointSetter.of)


class _RandomChoice:
    """Uniformly random actions of the short form."""

    def watching(self, env: StarCREnv) -> Callable[..., np.ndarray]:
        def decide(observation: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            choice = rng.uniform(-1.0, 1.0, env.blueprint.actions.extra_length)
            player = _ShortScheduled(lambda *_: (choice, None), JointSetter.of).for_environment(env)
            return player.predict(observation)[0]

        return decide


RANDOM_CHOICE = _RandomChoice()
