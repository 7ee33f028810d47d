"""No interference from the PBS, so that the best solution serves both SUs."""

from .task import Task

TASK = Task(None, "high-snr-v0", {"pbs_interference": "none"})
