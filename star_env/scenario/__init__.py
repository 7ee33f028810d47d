"""A scenario: every keyword of the environment, checked, and the files that hold them."""

from .file import load_scenario
from .keywords import CHOICES, DBM_RANGE, KEYWORDS, MAX_CSI_DELAY, PARTS, RANGES, Scenario, keyword_label

__all__ = [
    "CHOICES",
    "DBM_RANGE",
    "KEYWORDS",
    "MAX_CSI_DELAY",
    "PARTS",
    "RANGES",
    "Scenario",
    "keyword_label",
    "load_scenario",
]
