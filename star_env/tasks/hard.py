"""The easy task with twice the elements, and two SUs on two antennas, paid by the lower rate."""

from . import easy
from .task import Task

TASK = Task(
    "StarCR-Hard-v0",
    "hard-v0",
    {**easy.TASK.keywords, "n_elements": 16, "n_su": 2, "sbs_antennas": 2, "objective": "min_rate"},
)
