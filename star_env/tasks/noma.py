"""The lowest SU rate, under non-orthogonal multiple access."""

from .task import Task

TASK = Task("StarCR-NOMA-v0", "noma-v0", {"objective": "min_rate", "access": "noma"})
