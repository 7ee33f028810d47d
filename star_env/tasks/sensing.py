"""The PUs come and go, and are sensed with errors, so lifting a limit is a bet that memory improves."""

from .task import Task

TASK = Task(
    "StarCR-Sensing-v0",
    "sensing-v0",
    {"n_elements": 16, "n_pu": 3, "pu_activity": "markov", "episode_slots": 64},
    test_slots=6400,
)
