"""The suites: one score over several tasks, for a method or for a set of training runs."""

from .anchors import ANCHORS, SUITE_NAME
from .scoring import score_suite
from .tables import interquartile_mean, summarise_suite, write_suite
from .versions import SUITES

__all__ = [
    "ANCHORS",
    "SUITES",
    "SUITE_NAME",
    "interquartile_mean",
    "score_suite",
    "summarise_suite",
    "write_suite",
]
