"""Scoring any mix of methods on the same slots, by the environment's own reward."""

from typing import Any

import pandas as pd

from .demonstrations import export_minari
from .methods import Method
from .report import write_report
from .runner import score_slots
from .slot_sets import TEST_SETS, SlotSet
from .summary import summarise

__all__ = [
    "TEST_SETS",
    "Method",
    "SlotSet",
    "evaluate",
    "export_minari",
    "score_slots",
    "summarise",
    "write_report",
]


def evaluate(methods: Any, test_set: str | SlotSet = "default-v0", **options: Any) -> pd.DataFrame:
    """Return statistics for each method and point of a sweep. `score_slots` lists the options."""
    return summarise(score_slots(methods, test_set, **options))
