"""One element a step: the form of a task that an ordinary network can learn."""

from .form import ElementForm
from .layout import ENV_ID, SWEEPS, ElementLayout, layout_of
from .player import played
from .wrapper import ElementWise

__all__ = ["ENV_ID", "SWEEPS", "ElementForm", "ElementLayout", "ElementWise", "layout_of", "played"]
