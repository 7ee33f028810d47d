"""Training runs: what star-train does, as functions."""

from .curves import plot_curves
from .loop import resume, train
from .seeds import resume_seeds, train_seeds
from .settings import Settings
from .suite import train_suite, tune_suite

__all__ = [
    "Settings",
    "plot_curves",
    "resume",
    "resume_seeds",
    "train",
    "train_seeds",
    "train_suite",
    "tune_suite",
]
