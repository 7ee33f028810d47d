"""The easy task with twice the elements, and an IT limit that binds."""

from . import easy
from .task import Task

TASK = Task("StarCR-Medium-v0", "medium-v0", {**easy.TASK.keywords, "n_elements": 16, "it_limit_dbm": -70.0})
