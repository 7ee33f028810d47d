"""Training runs: what star-train does, as functions."""

from .loop import resume, train
from .settings import Settings

__all__ = ["Settings", "resume", "train"]
