"""The objectives, one in each file: what the reward is."""

import dataclasses
from typing import Any

from star_env.aliases import moved_names
from star_env.common.checks import check_choice, check_keywords
from star_env.common.parts import import_folder, is_own_part, own_part

from .objective import OBJECTIVES, Objective
from .own import OwnObjective
from .subclass import with_own_solver

__all__ = [
    "CONSTANTS",
    "OBJECTIVES",
    "Objective",
    "OwnObjective",
    "constants_of",
    "get_objective",
]
__getattr__ = moved_names(__name__)

import_folder(__name__)


def constants_of(name: str) -> tuple[str, ...]:
    """The keywords that are constants of the objective of this name."""
    return tuple(field.name for field in dataclasses.fields(OBJECTIVES[name])) if name in OBJECTIVES else ()


CONSTANTS = {constant: name for name in reversed(OBJECTIVES) for constant in constants_of(name)}
"""Each constant, with the name of the first objective that has it."""


def get_objective(objective: Any = "sum_rate", **constants: Any) -> Objective:
    """Look an objective up.

    Args:
        objective: a key of `OBJECTIVES`; or your own function, or "module:name" of one. It names what it
            wants among `su_rates` (L,), `interference_w` (K,) and `power_w`, and returns a number. Or an
            `Objective` of your own class.
        **constants: its own, such as `rate_floor` for "qos".

    Example:
        >>> get_objective("energy_efficiency", static_power_w=1.0).unit
        'bit/J/Hz'
    """
    if is_own_part(objective):
        check_keywords(constants, (), "constant of this objective")
        part = own_part("objective", objective)
        return with_own_solver(part) if isinstance(part, Objective) else OwnObjective(part)
    kind = OBJECTIVES[check_choice("objective", objective, OBJECTIVES)]
    check_keywords(constants, constants_of(kind.name), f"constant of {kind.name}")
    return with_own_solver(kind(**constants))
