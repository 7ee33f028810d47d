"""`star_env.Lagrangian` for an SB3 `VecEnv`, with one multiplier for all its environments."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from star_env.envs.lagrangian import CostController


class VecLagrangian(VecEnvWrapper):
    """`star_env.Lagrangian` for an SB3 `VecEnv`, with one multiplier for all its environments.

    Args:
        venv: environments with `control="joint"` and `constraint="cost"`.
        cost_limit: the bound on the mean of `info["cost"]`.
        **controller: `rate` and `multiplier`, as for `star_env.Lagrangian`.
    """

    def __init__(self, venv: VecEnv, cost_limit: float, **controller: float) -> None:
        super().__init__(venv)
        self.controller = CostController(cost_limit, **controller)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        charges = np.array([self.controller.charge(info) for info in infos], dtype=rewards.dtype)
        return observations, rewards - charges, dones, infos
