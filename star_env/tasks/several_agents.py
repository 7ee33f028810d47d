"""Any task as a game of several agents."""

from typing import TYPE_CHECKING, Any

import gymnasium as gym

if TYPE_CHECKING:
    from star_env.envs.parallel import StarCRParallelEnv


def parallel_env(id: str = "StarCR-v0", **keywords: Any) -> "StarCRParallelEnv":
    """A task as a PettingZoo `ParallelEnv`, whose agents share the reward. It needs the `pettingzoo` extra.

    The agents "surface_0", "surface_1", ... each set one surface, and see the direct links and their own
    surface's. Where the action has more, such as the beamformers under `control="joint"`, the agent "sbs"
    sets that, and sees all links.

    Args:
        id, **keywords: those of `gym.make`.

    Example:
        >>> env = star_env.parallel_env("StarCR-v0", n_elements=8, ris_positions_m=[(0, 30), (8, 34)])
        >>> observations, _ = env.reset(seed=0)
        >>> env.agents, env.action_space("surface_0").shape
        (['surface_0', 'surface_1'], (32,))
    """
    try:
        from star_env.envs.parallel import StarCRParallelEnv
    except ModuleNotFoundError as error:
        if error.name != "pettingzoo":
            raise
        raise ModuleNotFoundError(
            'parallel_env needs PettingZoo: pip install "star-env[pettingzoo]".', name=error.name
        ) from None
    return StarCRParallelEnv(gym.make(id, **{"disable_env_checker": True} | keywords))
