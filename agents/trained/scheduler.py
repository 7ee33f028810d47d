"""A learned scheduler: a small network chooses a ledger's actions, and an actor sets the surface."""

import dataclasses
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
from torch import nn

from star_env.envs.observations import ObservationLayout
from star_env.model.coverage import PASSIVE, Coverage
from star_env.scheduling import Planner, planner_for
from star_env.scheduling.planner import remembered

from ..networks.actor import StructuredActor
from ..sb3.wrappers import blueprint_of

BOX_SCALE = 0.5
"""A continuous choice is this times the network's output."""
_COVERAGE = Coverage(
    "A scheduler's actor", (PASSIVE,), "Train the scheduler under star_baselines.JointSurface."
)


@dataclasses.dataclass(frozen=True)
class ActorSetter:
    """A structured actor as a planner's `Setter`."""

    actor: StructuredActor
    weights: np.ndarray

    @staticmethod
    def of(actor: StructuredActor) -> "ActorSetter":
        """With the weights that it has now."""
        if (weights := actor.kernel_weights()) is None:
            raise ValueError(
                f"A scheduler runs its actor in the compiled kernel, which cannot run this "
                f"{type(actor).__name__}: only a StructuredActor as it was built, in float32 on the CPU."
            )
        _COVERAGE.check(surface=actor.actions.surface)
        return ActorSetter(actor, weights)

    def __call__(self, layout: ObservationLayout, frames: np.ndarray) -> np.ndarray:
        return self.actor.settings(layout.sizes, frames, self.weights)


def choices_of(planner: Planner, outputs: np.ndarray) -> np.ndarray:
    """The choices that a policy's continuous actions, or its discrete ones, stand for."""
    return outputs if planner.discrete else (BOX_SCALE * outputs).clip(-1.0, 1.0)


def schedule(planner: Planner, head: nn.Module | None, observations: np.ndarray) -> np.ndarray:
    """The actions of `schedule_on` at the start of an episode."""
    return schedule_on(planner, head, observations)[0]


def schedule_on(
    planner: Planner, head: nn.Module | None, observations: np.ndarray, state: Any = None, starts: Any = None
) -> tuple[np.ndarray, Any]:
    """The environment's actions for [B, length] observations, and the next state, as in SB3's `predict`.

    With no head, each choice is 0.
    """
    preview = planner.preview(observations, remembered(state, starts))
    if head is None:
        outputs = np.zeros(
            (len(observations), planner.n_choices if planner.discrete else planner.actions.extra_length)
        )
    else:
        with torch.no_grad():
            outputs = head(torch.from_numpy(preview.short).to(next(head.parameters()))).numpy(force=True)
    choices = choices_of(planner, outputs.argmax(1) if planner.discrete else outputs)
    return planner.actions_for(preview, choices), preview.memory


class VecScheduling(VecEnvWrapper):
    """`star_env.scheduling.Scheduling` on a batch, for training. It pays the reward less the baseline.

    Its episodes begin and end together, so one planner, that of their keywords, serves them all.
    """

    def __init__(self, venv: VecEnv, planner: Planner) -> None:
        space: Any = planner.action_space
        wide = space if planner.discrete else type(space)(space.low / BOX_SCALE, space.high / BOX_SCALE)
        super().__init__(venv, planner.observation_space, wide)
        self.planner, self._blueprint = planner, getattr(self.unwrapped, "blueprint", None)

    def reset(self) -> Any:
        self._look_at(self.venv.reset(), None)
        return self._preview.short

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self.planner.actions_for(self._preview, choices_of(self.planner, actions)))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        baseline, memory = self._preview.baseline, self._preview.memory
        for row, info in enumerate(infos):
            if "terminal_observation" in info:
                own = None if memory is None else memory[row, None]
                last = self.planner.preview(info["terminal_observation"][None], own)
                info["terminal_observation"] = last.short[0]
        self._look_at(observations, remembered(memory, dones))
        return self._preview.short, (rewards - baseline).astype(np.float32), dones, infos

    def _look_at(self, observations: Any, memory: np.ndarray | None) -> None:
        if (blueprint := getattr(self.unwrapped, "blueprint", None)) is not self._blueprint:
            self.planner = planner_for(blueprint_of(self.venv), self.planner.setter, self.planner.discrete)
            self._blueprint = blueprint
        self._preview = self.planner.preview(np.asarray(observations), memory)
