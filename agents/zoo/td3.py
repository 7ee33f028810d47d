"""The RL Zoo's settings for TD3 with the structured policy: star-train's, with a falling rate."""

from typing import Any

from ..training.settings import Settings

_TUNED = Settings("td3")

hyperparams: dict[str, dict[str, Any]] = {
    env_id: {
        "policy": "star_agents.StarTD3Policy",
        "env_kwargs": {"episode_slots": 1},
        "n_timesteps": _TUNED.steps,
        "n_envs": _TUNED.num_envs,
        "gamma": _TUNED.gamma,
        "learning_rate": f"lin_{_TUNED.learning_rate}",
        "batch_size": _TUNED.batch_size,
        "buffer_size": _TUNED.buffer_size,
        "learning_starts": 0,
        "policy_delay": 1,
        "noise_type": "normal",
        "noise_std": _TUNED.noise,
    }
    for env_id in ("StarCR-v0", "StarCR-Coupled-v0", "StarCR-Fair-v0")
}
