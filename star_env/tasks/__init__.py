"""The tasks. Importing this registers their ids with Gymnasium."""

from typing import Any

import gymnasium as gym

from star_env.aliases import moved_names
from star_env.common.parts import import_folder
from star_env.elementwise import ENV_ID
from star_env.scenario.presets import Presets

from . import table
from .task import Task

TASKS: list[Task] = [each for each in vars(table).values() if isinstance(each, Task)]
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
gym.register(
    ENV_ID,
    entry_point="star_env.elementwise.wrapper:make",
    vector_entry_point="star_env.elementwise.form:make_vector",
)
import_folder(__name__)  # The other files register ids of their own.
__getattr__ = moved_names(__name__)
