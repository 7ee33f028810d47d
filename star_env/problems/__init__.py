"""One slot, from its channels to its reward."""

from .problem import Problem
from .reward import Reward

__all__ = ["Problem", "Reward"]
