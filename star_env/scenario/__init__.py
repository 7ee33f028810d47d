"""A scenario: every keyword of the environment, checked, and the files that hold them.

A `Part` owns its keywords, with their checks, their texts, and what it shows in an observation. `Scenario`,
the flags and the manual's table are made from the parts. A keyword of a part that is off has no effect, and
draws a warning.
"""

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
