"""The line of sight of each link. A model is a kernel with the arguments of `plane.write_sight`."""

from collections.abc import Callable

from star_env.common.parts import models_in

WAVEFRONTS: dict[str, Callable[..., None]] = models_in(__name__)
