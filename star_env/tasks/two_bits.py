"""The paper's system, with two bits for each phase."""

from .task import Task

TASK = Task(None, "two-bits-v0", {"phase_bits": 2})
