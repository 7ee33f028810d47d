"""The paper's system, paid by the lowest SU rate."""

from .task import Task

TASK = Task("StarCR-Fair-v0", "fair-v0", {"objective": "min_rate"})
