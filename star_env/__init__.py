"""A Gymnasium environment for STAR-RIS aided cognitive radio. Importing it registers the ids."""

import time
from typing import Any

import gymnasium as gym

from .env import StarCREnv
from .files.channels import load_problems, save_problems
from .files.scenarios import load_scenario
from .lagrangian import Lagrangian
from .problem import Problem
from .scenario import Scenario
from .surfaces import SURFACES, Surface, get_surface
from .vector import StarCRVectorEnv

__all__ = [
    "ENVIRONMENTS",
    "SURFACES",
    "Lagrangian",
    "Problem",
    "Scenario",
    "StarCREnv",
    "StarCRVectorEnv",
    "Surface",
    "get_surface",
    "load_problems",
    "load_scenario",
    "save_problems",
]

IMPORTED_AT = time.time()
"""A source file newer than this may not be the code that is running."""

ENVIRONMENTS: dict[str, dict[str, Any]] = {
    "StarCR-v0": {},
    "StarCR-Coupled-v0": {"surface": "coupled"},
    "StarCR-Static-v0": {"n_elements": 16, "frozen_seed": 0, "episode_slots": 1},
    "StarCR-Mobile-v0": {
        "speed_mps": 5.0,
        "csi_delay_slots": 2,
        "reconfiguration_cost": 0.5,
        "observe_coefficients": True,
    },
}
"""Each id is the one environment with some keywords preset."""

for _id, _keywords in ENVIRONMENTS.items():
    gym.register(
        _id,
        entry_point="star_env.env:StarCREnv",
        vector_entry_point="star_env.vector:StarCRVectorEnv",
        kwargs=_keywords,
    )
