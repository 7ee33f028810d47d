"""Moving users, stale channels, and a charge for changing the surface."""

from .task import Task

TASK = Task(
    "StarCR-Mobile-v0",
    "mobile-v0",
    {"speed_mps": 5.0, "csi_delay_slots": 2, "reconfiguration_cost": 0.5, "observe_coefficients": True},
    test_slots=1024,
)
