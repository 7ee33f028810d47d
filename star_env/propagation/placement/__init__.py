"""Where users stand, and how they move."""

from star_env.common.parts import models_in

from .circle import OnCircles

PLACEMENTS: dict[str, type[OnCircles]] = models_in(__name__)
