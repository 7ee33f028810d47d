"""The paper's system, seen only through pilots under 16 fixed settings of the surface."""

from .task import Task

TASK = Task("StarCR-Pilots-v0", "pilots-v0", {"observation": "pilots"})
