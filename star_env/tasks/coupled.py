"""The paper's system, on the same channels, with coupled phases."""

from .task import Task

TASK = Task("StarCR-Coupled-v0", "coupled-v0", {"surface": "coupled"})
