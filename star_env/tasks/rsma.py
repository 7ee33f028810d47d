"""The lowest SU rate, under rate-splitting multiple access."""

from .task import Task

TASK = Task("StarCR-RSMA-v0", "rsma-v0", {"objective": "min_rate", "access": "rsma"})
