"""An active surface of 16 elements, which amplify by up to 20 dB."""

from .task import Task

TASK = Task("StarCR-Active-v0", "active-v0", {"n_elements": 16, "amplifier_gain_db": 20.0})
