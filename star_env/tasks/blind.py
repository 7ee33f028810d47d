"""No pilot patterns at all: each action is also the next measurement of channels that drift."""

from . import easy
from .task import Task

TASK = Task(
    "StarCR-Blind-v0",
    "blind-v0",
    {
        **easy.TASK.keywords,
        "n_elements": 16,
        "it_limit_dbm": -70.0,
        "su_side": 1,
        "pu_side": 1,
        "speed_mps": 3.0,
        "episode_slots": 64,
        "observation": "pilots",
        "pilot_patterns": 0,
    },
    test_slots=4096,
)
