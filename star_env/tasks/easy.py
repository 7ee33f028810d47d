"""A small fading task with the cascaded observation, which a stock `MlpPolicy` learns."""

from .task import Task

TASK = Task(
    "StarCR-Easy-v0",
    "easy-v0",
    {
        "n_elements": 8,
        "n_su": 1,
        "n_pu": 1,
        "sbs_antennas": 1,
        "su_antennas": 1,
        "pu_antennas": 1,
        "reference_gain_db": -24.0,
        "it_limit_dbm": -60.0,
        "observation": "cascaded",
        "episode_slots": 1,
    },
)
