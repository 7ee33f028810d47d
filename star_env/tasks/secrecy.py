"""The paper's system with an eavesdropper on each side of the surface, paid by the sum of secrecy rates."""

from .task import Task

TASK = Task("StarCR-Secrecy-v0", "secrecy-v0", {"n_eve": 2})
