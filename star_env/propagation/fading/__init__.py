"""How the scattered part of a link changes from slot to slot."""

from star_env.common.parts import models_in

from .process import Fading

FADINGS: dict[str, type[Fading]] = models_in(__name__)
