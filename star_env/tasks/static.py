"""One frozen channel on a small surface, which any policy can learn by heart."""

from .task import Task

TASK = Task("StarCR-Static-v0", None, {"n_elements": 16, "frozen_seed": 0, "episode_slots": 1})
