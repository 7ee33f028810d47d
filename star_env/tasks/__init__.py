"""The tasks, one in each file. Importing this registers their ids with Gymnasium."""

from typing import Any

import gymnasium as gym

from star_env.common.parts import import_folder
from star_env.scenario.presets import Presets

from .task import Task

TASKS: list[Task] = sorted(
    (module.TASK for module in import_folder(__name__) if hasattr(module, "TASK")),
    key=lambda task: bool(task.keywords),
)
"""The paper's system comes first."""
ENVIRONMENTS: dict[str, dict[str, Any]] = {
    task.env_id: Presets(task.keywords) for task in TASKS if task.env_id
}
"""Each id's keywords. In `ENVIRONMENTS[id] | keywords` they give way to yours, as in `gym.make`."""

for _id, _keywords in ENVIRONMENTS.items():
    gym.register(
        _id,
        entry_point="star_env.envs.single:StarCREnv",
        vector_entry_point="star_env.envs.vector:StarCRVectorEnv",
        kwargs=_keywords,
    )
