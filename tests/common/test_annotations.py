"""From Python 3.14, annotations are evaluated on demand, and classes hold a function that does it."""

import dataclasses
import inspect
import sys
from typing import NamedTuple

import numpy as np
import pytest

from star_env.evaluation import score_slots
from star_env.evaluation.stored.identity import identify

DEFERRED = """
def flat(problem: Problem): return np.ones((2, 4), complex)
def worst(su_rates: NDArray): return su_rates.min()
class Agent:
    scale: Scale = 1.0
    def predict(self, observation: NDArray): return np.ones(16)
"""


@pytest.mark.skipif(sys.version_info < (3, 14), reason="An older Python raises at the definition.")
@pytest.mark.parametrize("workers", [1, 2])
def test_an_annotation_may_name_what_is_imported_only_for_type_checkers(workers):
    def rewards(source):
        exec(source, own := {"np": np, "__name__": "__main__"})
        methods, options = {"flat": own["flat"], "agent": own["Agent"]()}, {"n_elements": 4, "n_su": 1}
        rows = score_slots(
            methods, objective=own["worst"], slots=1, workers=workers, add_joint=False, **options
        )
        return rows["reward"].tolist()

    assert rewards(DEFERRED) == rewards("from __future__ import annotations" + DEFERRED)


@pytest.mark.parametrize("kind", ["dataclass", "named tuple", "plain"])
def test_an_annotated_class_is_identified_by_its_values(kind):
    def made(default):
        class Plain:
            value: float = default

        class Named(NamedTuple):
            value: float = default

        return Named if kind == "named tuple" else Plain if kind == "plain" else dataclasses.dataclass(Plain)

    first = identify((config := made(0.5))())
    inspect.get_annotations(config)
    assert not first.obstacle
    assert first.digest == identify(config()).digest != identify(made(0.9)()).digest


def test_a_slice_is_part_of_a_function():
    assert identify(lambda x: x[1:3]).digest != identify(lambda x: x[5:9]).digest
