"""An IT limit that seldom binds."""

from .task import Task

TASK = Task(None, "loose-it-v0", {"it_limit_dbm": -60.0})
