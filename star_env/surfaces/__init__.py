"""The surface models, one in each file: a feasible set, its nearest point and its tangent directions."""

from typing import Any

from star_env.aliases import moved_names
from star_env.common.checks import check_choice, check_count, check_number
from star_env.common.parts import import_folder, is_own_part, is_shipped, own_part
from star_env.model.amplifier import Amplifier

from .amplifying import Amplifying
from .own import OwnSurface, has_true_rules
from .surface import MAX_PHASE_BITS, SURFACES, EnergyRule, Surface

__all__ = ["MAX_PHASE_BITS", "SURFACES", "EnergyRule", "OwnSurface", "Surface", "get_surface"]
__getattr__ = moved_names(__name__)

import_folder(__name__)


def get_surface(
    name: Any,
    phase_bits: int | None = None,
    amplitude_floor: float | None = None,
    amplifier: Amplifier | None = None,
) -> Surface:
    """Look a surface model up.

    Args:
        name: a key of `SURFACES`; or your own object with `project`, or "module:name" of one.
        phase_bits: put each phase on a grid of 2**phase_bits points.
        amplitude_floor: from 0 to 1. Each amplitude then depends on its phase, and falls to this share.
        amplifier: makes it an active surface. Where there is no surface, there is nothing to amplify.

    Example:
        >>> get_surface("conventional").project(np.ones((2, 4))).real
        array([[1., 1., 0., 0.],
               [0., 0., 1., 1.]])
    """
    if is_own_part(name):
        surface = own_part("surface", name)
        is_model = isinstance(surface, Surface)
        if not (is_model and (is_shipped(type(surface)) or has_true_rules(surface))):
            surface = OwnSurface.around(surface)
    else:
        surface = SURFACES[check_choice("surface", name, SURFACES)]
    changes: dict[str, Any] = {}
    if phase_bits is not None:
        changes["phase_bits"] = check_count("phase_bits", phase_bits, 1, MAX_PHASE_BITS)
    if amplitude_floor is not None:
        changes["amplitude_floor"] = check_number("amplitude_floor", amplitude_floor, 0.0, 1.0)
    if changes and isinstance(surface, OwnSurface):
        raise ValueError(
            f"{' and '.join(changes)} cannot be added to your own surface {surface.name}, whose feasible "
            "set its project() alone decides. Build that into project()."
        )
    surface = surface.changed(**changes) if changes else surface
    if amplifier is not None and not isinstance(amplifier, Amplifier):
        raise TypeError(f"amplifier must be a star_env.Amplifier; got {amplifier!r}.")
    if amplifier is None or surface.energy_rule is EnergyRule.ABSENT:
        return surface
    return Amplifying.around(surface.passive, amplifier)
