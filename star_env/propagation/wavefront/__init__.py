"""The line of sight of each link. A model is a kernel with the arguments of `plane.write_sight`."""

from collections.abc import Callable

from star_env.common.parts import import_folder

WAVEFRONTS: dict[str, Callable[..., None]] = {
    module.__name__.rpartition(".")[2]: module.MODEL
    for module in import_folder(__name__)
    if hasattr(module, "MODEL")
}
"""Each file's `MODEL`, by the file's name."""
