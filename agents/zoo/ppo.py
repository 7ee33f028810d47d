"""The RL Zoo's settings for PPO with the stock `MlpPolicy`, on the tasks where that learns."""

from typing import Any

hyperparams: dict[str, dict[str, Any]] = {
    "StarCR-Easy-v0": {"policy": "MlpPolicy", "n_timesteps": 50_000},
    "StarCR-Static-v0": {"policy": "MlpPolicy", "n_timesteps": 50_000},
    "StarCR-Budget-v0": {
        "policy": "MlpPolicy",
        "n_timesteps": 20_000,
        "env_wrapper": ["star_baselines.JointSurface"],
    },
    "StarCR-Queue-v0": {
        "policy": "MlpPolicy",
        "n_timesteps": 20_000,
        "env_wrapper": [{"star_baselines.JointSurface": {"discrete": True}}],
    },
}
