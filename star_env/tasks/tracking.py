"""Stale estimates of channels that can be predicted from their past."""

from .task import Task

TASK = Task(
    "StarCR-Tracking-v0",
    "tracking-v0",
    {
        "fading": "clarke",
        "speed_mps": 5.0,
        "csi_delay_slots": 2,
        "csi_nmse": 0.001,
        "csi_history": 8,
        "episode_slots": 64,
    },
    test_slots=2048,
)
