"""Training runs: what star-train does, as functions."""

from star_env.aliases import moved_names

from .runs.curves import plot_curves
from .runs.loop import resume, train
from .settings import Settings
from .studies.seeds import resume_seeds, train_seeds
from .studies.study import study
from .suite.grids import train_suite, tune_suite

__all__ = [
    "Settings",
    "plot_curves",
    "resume",
    "resume_seeds",
    "study",
    "train",
    "train_seeds",
    "train_suite",
    "tune_suite",
]
__getattr__ = moved_names(__name__)
