"""Where users stand, and how they move."""

from star_env.common.parts import import_folder

from .circle import OnCircles

PLACEMENTS: dict[str, type[OnCircles]] = {
    module.__name__.rpartition(".")[2]: module.MODEL
    for module in import_folder(__name__)
    if hasattr(module, "MODEL")
}
"""Each file's `MODEL`, by the file's name."""
