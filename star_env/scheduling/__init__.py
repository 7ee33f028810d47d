"""Scheduling alone: something else sets the surface, and an agent chooses only a ledger's actions."""

from .planner import Planner, Setter
from .planners import planner_for
from .wrapper import Scheduled, Scheduling

__all__ = ["Planner", "Scheduled", "Scheduling", "Setter", "planner_for"]
