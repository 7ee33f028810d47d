"""Scoring any mix of methods on the same slots, by the environment's own reward."""

from typing import Any

import pandas as pd

from star_env.aliases import moved_names

from .demonstrations import export_minari
from .players.methods import Method
from .reporting.report import write_report
from .reporting.summary import summarise
from .running.runner import score_slots
from .slot_sets import TEST_SETS, SlotSet
from .suite import score_suite, summarise_suite, write_suite

__all__ = [
    "TEST_SETS",
    "Method",
    "SlotSet",
    "evaluate",
    "export_minari",
    "score_slots",
    "score_suite",
    "summarise",
    "summarise_suite",
    "write_report",
    "write_suite",
]
__getattr__ = moved_names(__name__)


def evaluate(methods: Any, test_set: Any = "default-v0", **options: Any) -> pd.DataFrame:
    """Score methods on the same slots, and return a row of statistics for each.

    Args:
        methods: one method, a list, or a dict by label. See `Method` for what each may be.
        test_set: a name in `TEST_SETS`, a `SlotSet`, or your own environment, as for `score_slots`.
        **options: those of `score_slots`, such as `slots`, `sweep` and `out`, and any scenario keywords.

    Example:
        >>> evaluate("random", slots=4, workers=1)["method"].tolist()
        ['random', 'joint']
    """
    return summarise(score_slots(methods, test_set, **options))
