"""The paper's system, with independent phases."""

from .task import Task

TASK = Task("StarCR-v0", "default-v0")
