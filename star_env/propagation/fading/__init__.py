"""How the scattered part of a link changes from slot to slot."""

from star_env.common.parts import import_folder

from .process import Fading

FADINGS: dict[str, type[Fading]] = {
    module.__name__.rpartition(".")[2]: module.MODEL
    for module in import_folder(__name__)
    if hasattr(module, "MODEL")
}
"""Each file's `MODEL`, by the file's name."""
