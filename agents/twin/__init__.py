"""The reward in torch: batched, on any device, and with a first derivative."""

from .channels import Channels, abs2
from .coefficients import actions_for, coefficients_of, project, tangents
from .feasible import check_followed, check_untraced, follows
from .rates import rates_and_loads, receivers
from .rewards import reward, reward_scale, sum_rate, unchecked_reward

__all__ = [
    "Channels",
    "abs2",
    "actions_for",
    "check_followed",
    "check_untraced",
    "coefficients_of",
    "follows",
    "project",
    "rates_and_loads",
    "receivers",
    "reward",
    "reward_scale",
    "sum_rate",
    "tangents",
    "unchecked_reward",
]
