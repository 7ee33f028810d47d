"""Each PU's limit holds on average over the episode, so interference can be saved for better slots."""

from .task import Task

TASK = Task(
    "StarCR-Budget-v0",
    "budget-v0",
    {"n_elements": 16, "it_window": "episode", "episode_slots": 32},
    test_slots=3200,
)
