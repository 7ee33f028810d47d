"""A user's own surface: any object with `project`, checked at every call."""

from typing import Any

import numpy as np

from star_env.common.parts import PartError, part_name

from .surface import Surface


class OwnSurface(Surface):
    """Wraps an object whose `project` takes (..., 2, N) complex coefficients to the nearest feasible ones.

    As for the built-in models, an element of zeros reaches `project` as (1, 1).
    """

    part: Any

    @staticmethod
    def around(part: Any) -> "OwnSurface":
        """Wrap a user's object."""
        if not callable(getattr(part, "project", None)):
            raise TypeError(f"surface must be a name, or an object with project(coefficients); got {part!r}.")
        return OwnSurface().changed(part=part, name=part_name(part))

    @staticmethod
    def named(name: str) -> "OwnSurface":
        """A stand-in for one that is known by name only, as in an agent's file."""
        return OwnSurface().changed(part=None, name=name)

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
