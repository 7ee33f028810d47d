"""Training a stock network that sets one element a step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from star_env.elementwise import ENV_ID, layout_of

from ...sb3.vec_env import StarVecEnv
from ...trained.agent import Agent
from ...trained.elementwise import ElementAgent
from .sb3 import Sb3Learner, Tally

GAIN = 10.0
"""A step that gains a tenth is paid 1."""


class _RelativeRises(Tally):
    """Pays each rise as a share of the objective, so that all slots, and all sweeps, count alike.

    It tallies the values at which episodes end.
    """

    def step_wait(self) -> VecEnvStepReturn:
        observations, rises, dones, infos = self.venv.step_wait()
        values = np.array([info["objective"] for info in infos])
        self.rewards.extend(values[dones].tolist())
        sizes = (np.abs(values) + np.abs(values - rises)) / 2.0
        return observations, (GAIN * rises / (sizes + 1e-30)).astype(np.float32), dones, infos


class ElementLearner(Sb3Learner):
    """DQN picks among an element's discrete settings, and the other algorithms move it."""

    def _environments(self, keywords: Mapping[str, Any]) -> tuple[StarVecEnv, Tally]:
        form: dict[str, Any] = {"sweeps": self.settings.sweeps, "discrete": self.settings.algo == "dqn"}
        envs = StarVecEnv(ENV_ID, self.settings.num_envs, num_threads=1, **form, **keywords)
        return envs, _RelativeRises(envs)

    def agent(self) -> Agent:
        layout = layout_of(self._envs)
        assert layout is not None
        return ElementAgent.of(super().agent(), layout)
