"""Baselines for the tasks in which the past or the future matters. Each has `joint` set the surface."""

from .wrapper import JointSurface, scheduled

__all__ = ["JointSurface", "scheduled"]
