"""Cheap steps for learning whose limits to lift: each slot is solved once, and played many times."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from star_env.envs.blueprint import Blueprint
from star_env.ledgers.sensing import Activity, with_lifted
from star_env.scheduling.lifts import LiftPlanner
from star_env.scheduling.planner import needs_watts, slots_of

POOL_SLOTS = 1024


def can_rehearse(blueprint: Blueprint) -> bool:
    """Whether an episode's first slot is like any other, and its observation tells what each choice earns."""
    scenario = blueprint.scenario
    stands_alone = not scenario.reconfiguration_cost and scenario.channel_model is None
    return stands_alone and scenario.perfect_csi and not needs_watts(blueprint.reward.objective)


def outcomes(blueprint: Blueprint, planner: LiftPlanner, observations: np.ndarray) -> list[np.ndarray]:
    """For each slot and choice: the [B, 2^K] sum rates, rewards with no collision, and [B, 2^K, K] loads."""
    trials, found = planner.preview(observations).notes, []
    slots = slots_of(blueprint.observations, observations, blueprint.reward.surface.amplifier)
    for lifted, trial in zip(planner.sets, trials, strict=True):
        rewards, info = blueprint.reward.score(blueprint.sizes, with_lifted(slots, lifted), trial.settings)
        found.append((trial.outcome.sum_rate, rewards, info["interference_w"]))
    return [np.stack(each, axis=1) for each in zip(*found, strict=True)]


class VecRehearsal(VecEnvWrapper):
    """`VecScheduling` for the sensing task, on a pool of slots that each `reset` draws anew from `venv`.

    The PUs' activity is independent of the channels and of the actions. So a step takes any slot of the pool,
    with the environment's own process for the activity, and looks up what the choice earns there.
    """

    _memory: np.ndarray | None
    _elapsed: int

    def __init__(self, venv: VecEnv, planner: LiftPlanner, blueprint: Blueprint) -> None:
        super().__init__(venv, planner.observation_space, planner.action_space)
        self._planner, self._blueprint, self._rng = planner, blueprint, np.random.default_rng(0)
        self._activity = Activity(blueprint.scenario, self.num_envs)

    def seed(self, seed: int | None = None) -> Any:
        self._rng = np.random.default_rng(None if seed is None else [seed, 1])
        return self.venv.seed(seed)

    def reset(self) -> Any:
        firsts = np.vstack([np.asarray(self.venv.reset()) for _ in range(-(-POOL_SLOTS // self.num_envs))])
        self._rates, self._earned, self._loads = outcomes(self._blueprint, self._planner, firsts)
        return self._begin()

    def step_async(self, actions: np.ndarray) -> None:
        self._choices = actions

    def step_wait(self) -> VecEnvStepReturn:
        scenario, played = self._blueprint.scenario, (self._slots, self._choices)
        collided = self._activity.collisions(self._loads[played])
        rewards = np.where(collided, -scenario.collision_cost, self._earned[played]).astype(np.float32)
        self._activity.advance()
        self._elapsed += 1
        short, ended = self._look(), self._elapsed >= scenario.episode_slots
        infos = [
            {"terminal_observation": each, "TimeLimit.truncated": not scenario.terminates} if ended else {}
            for each in short
        ]
        return self._begin() if ended else short, rewards, np.full(self.num_envs, ended), infos

    def _begin(self) -> np.ndarray:
        self._activity.start(np.arange(self.num_envs), self._rng.bit_generator.random_raw(self.num_envs))
        self._elapsed, self._memory = 0, None
        return self._look()

    def _look(self) -> np.ndarray:
        self._slots = self._rng.integers(len(self._rates), size=self.num_envs)
        short, self._memory = self._planner.shown(
            self._rates[self._slots], self._activity.sensed, self._memory
        )
        return short
