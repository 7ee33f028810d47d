"""Four SUs, on a small surface."""

from .task import Task

TASK = Task(None, "many-users-v0", {"n_elements": 16, "n_su": 4, "n_pu": 2, "sbs_antennas": 6})
