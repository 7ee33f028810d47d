"""`autodiff`, which climbs the gradient of any network's objective, and the other oracles of a network."""

from .oracles import network_autodiff, network_evolution, network_joint, network_random
from .plain import solve_autodiff

__all__ = ["network_autodiff", "network_evolution", "network_joint", "network_random", "solve_autodiff"]
