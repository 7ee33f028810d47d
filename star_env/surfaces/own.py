"""A user's own surface: any object with `project`, checked at every call."""

from typing import Any

import numpy as np

from star_env.common.parts import PartError, free_name, inherited_past, part_name
from star_env.common.pipes import send_with_script

from .surface import SURFACES, Surface

_FOLLOWS_THE_SET = ("along_rule", "energy_rule", "coupled", "smooth_superset", "project_smoothly", "tangents")


def has_true_rules(surface: Surface) -> bool:
    """Whether all that a model tells of its set was written for its own projection, and not a parent's."""
    kind, projections = type(surface), ("project", "project_in_place", "project_rule")
    older = inherited_past(kind, projections, ("project_rule", *_FOLLOWS_THE_SET))
    return all(owner is Surface for owner in older.values())


@send_with_script
class OwnSurface(Surface):
    """Wraps an object whose `project` takes (..., 2, N) complex coefficients to the nearest feasible ones.

    An element whose two coefficients are both 0 has no nearest point, so `project` gets (1, 1) in its place.
    """

    part: Any

    @staticmethod
    def around(part: Any) -> "OwnSurface":
        """Wrap a user's object."""
        if not callable(getattr(part, "project", None)):
            raise TypeError(f"surface must be a name, or an object with project(coefficients); got {part!r}.")
        if isinstance(part, Surface) and (
            part.in_periods or part.amplitude_floor is not None or type(part).realise is not Surface.realise
        ):
            raise ValueError(
                f"The surface {part.name} has a projection of its own, so it is known by project() alone, "
                "which cannot tell of time switching, an amplitude_floor or realise(). Leave those out."
            )
        return OwnSurface().changed(part=part, name=free_name(part_name(part), SURFACES))

    @staticmethod
    def named(name: str) -> "OwnSurface":
        """A stand-in for one that is known by name only, as in an agent's file."""
        return OwnSurface().changed(part=None, name=name)

    @property
    def is_built_in(self) -> bool:
        return False

    @property
    def own_part(self) -> Any:
        return self.part

    def project_in_place(self, points: np.ndarray) -> None:
        wanted = np.where(points.any(axis=1, keepdims=True), points, 1.0)
        try:
            projected = np.asarray(self.part.project(wanted))
        except Exception as error:
            raise PartError(
                f"The surface {self.name}.project raised {type(error).__name__}: {error}. It was given "
                f"shape {points.shape}, and must take (..., 2, N)."
            ) from error
        if projected.shape != points.shape or projected.dtype.kind not in "iufc":
            raise PartError(
                f"The surface {self.name}.project must return numbers in the shape that it was given, "
                f"{points.shape}; got {projected.dtype} of shape {projected.shape}."
            )
        if not np.abs(projected).max() < 1e30:
            raise PartError(f"The surface {self.name}.project returned NaN or infinity.")
        points[:] = projected

    def _key(self) -> tuple[Any, ...]:
        return self.name, id(self.part)

    def __repr__(self) -> str:
        return f"get_surface({self.name})"
