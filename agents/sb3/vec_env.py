"""A Stable-Baselines3 `VecEnv` on the native batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from star_env import ENVIRONMENTS
from star_env.common.checks import check_choice, check_count
from star_env.elementwise import ENV_ID, SWEEPS, ElementForm
from star_env.elementwise.network import network_form
from star_env.envs.live import Configurable
from star_env.envs.pool import EpisodePool
from star_env.envs.single import METADATA, check_render_mode
from star_env.network.vector import NetworkPool
from star_env.tasks.networks import ELEMENTWISE_ID, EXAMPLES


class StarVecEnv(Configurable, VecEnv):
    """Many environments as one Stable-Baselines3 `VecEnv`, in one process and on all cores.

    Like SB3's own, it restarts an episode in the step that ends it. Wrap it in `VecMonitor` for returns.

    Args:
        env_id: one of `star_env.ENVIRONMENTS`, or "StarCR-ElementWise-v0", with its `sweeps` and
            `discrete`. Or the id of a network, without wrappers.
        num_envs: how many sub-environments.
        seed: sub-environment i gives what a single environment seeded `seed + i` gives.
        num_threads, render_mode, max_episode_steps, **keywords: as for `star_env.StarCRVectorEnv`.

    Example:
        >>> StarVecEnv("StarCR-v0", num_envs=8, seed=0).reset().shape
        (8, 1396)
    """

    metadata = METADATA

    def __init__(
        self,
        env_id: str = "StarCR-v0",
        num_envs: int = 1,
        *,
        seed: int | None = None,
        num_threads: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        self.render_mode = check_render_mode(render_mode)
        of_networks: Any = {"StarNet-v0": {}, ELEMENTWISE_ID: {}} | {
            x: {"network": y} for x, y in EXAMPLES.items()
        }
        presets: Any = ENVIRONMENTS | {ENV_ID: {}} | of_networks
        env_id, form = check_choice("env_id", env_id, presets), None
        if kind := {ENV_ID: ElementForm, ELEMENTWISE_ID: network_form}.get(env_id):
            form = kind(keywords.pop("sweeps", SWEEPS), keywords.pop("discrete", False))
        pool_kind: Any = NetworkPool if env_id in of_networks else EpisodePool
        self._pool = pool_kind(
            num_envs,
            presets[env_id] | keywords,
            num_threads,
            render_mode is not None,
            max_episode_steps,
            form,
        )
        self.blueprint = self._pool.blueprint
        self._actions: np.ndarray | None = None
        super().__init__(self._pool.num_envs, *self._pool.spaces())
        if seed is not None:
            self.seed(seed)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        return super().seed(None if seed is None else check_count("seed", seed, 0))

    def reset(self) -> Any:
        observations = self._pool.reset(self._seeds, self._options)
        self._reset_seeds()
        self._reset_options()
        return self._present(observations)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, columns = self._pool.step(self._actions)
        dones, cut_short = self._pool.ended, self._pool.truncated & ~self._pool.terminated
        infos: list[dict[str, Any]] = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        for row, info in enumerate(infos):
            info["TimeLimit.truncated"] = bool(cut_short[row])
            if dones[row]:
                info["terminal_observation"] = self._pool.present(observations[row])
        if dones.any():
            observations = self._pool.reset(mask=dones)
        return self._present(observations), rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self._pool.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._pool.frames()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """`problem` and `observed_problem` are each sub-environment's own; other attributes are shared."""
        rows = self._get_indices(indices)
        if attr_name in ("problem", "observed_problem"):
            return [self._pool.problem(row, attr_name != "problem") for row in rows]
        return [getattr(self, attr_name) for _ in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"Cannot set {attr_name!r}: call configure({attr_name}=...) instead.")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "configure":
            if len({row % self.num_envs for row in self._get_indices(indices)}) < self.num_envs:
                raise ValueError("configure changes all sub-environments at once; leave indices out.")
            self.configure(*args, **kwargs)
            return [None] * self.num_envs
        if method_name != "action_for" or not self.blueprint:
            raise AttributeError(
                f"Only a scenario's sub-environments have methods: 'action_for' and 'configure'; got "
                f"{method_name!r}."
            )
        kwargs["reward"] = self.blueprint.reward
        seen = self.get_attr("observed_problem", indices)
        return [self.blueprint.actions.action_for(problem, *args, **kwargs) for problem in seen]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _get_indices(self, indices: VecEnvIndices) -> Any:
        return [int(indices)] if isinstance(indices, np.integer) else super()._get_indices(indices)

    def _schedule(self, changes: Mapping[str, Any]) -> None:
        self._pool.configure(changes)

    def _present(self, observations: np.ndarray) -> Any:
        if self.blueprint is not self._pool.blueprint:
            self.blueprint = self._pool.blueprint
            self.action_space = self._pool.spaces(like=self.action_space)[1]
        return self._pool.present(observations)
