"""The one place that refuses a method."""

import doctest

import pytest

from star_env import StarCREnv
from star_env.model import coverage
from star_env.model.coverage import NO_EAVESDROPPERS, PASSIVE, Coverage, at_most, excludes, needs


def test_the_example_holds():
    assert doctest.testmod(coverage) == (0, 1)


def test_the_first_condition_that_fails_is_told_with_its_own_cure_or_the_methods():
    mine = Coverage(
        "mine", (needs("action", "polar", "phases"), excludes("n_pu", 0, "nulls", "Add one.")), "Go."
    )
    assert mine.refusal(action="polar", n_pu=1) is None
    assert mine.refusal(action="x", n_pu=0) == "mine needs action='polar' or 'phases'; got action='x'. Go."
    assert mine.refusal(action="phases", n_pu=0) == "mine nulls; got n_pu=0. Add one."


def test_a_value_that_is_not_given_never_passes():
    with pytest.raises(TypeError, match="reads n_eve"):
        Coverage("mine", (NO_EAVESDROPPERS,)).check(object(), n_pu=1)


def test_an_environment_tells_its_parts_its_keywords_and_the_elements_of_all_surfaces():
    blueprint = StarCREnv(n_elements=4, ris_positions_m=[(0, 30), (8, 27)], amplifier_gain_db=6).blueprint
    Coverage("mine", (needs("control", "surface"), at_most("n_elements", 8, "is slow"))).check_environment(
        blueprint
    )
    for condition, got in (
        (PASSIVE, "amplifier_gain_db=6"),
        (at_most("n_elements", 7, "is slow"), "n_elements=8"),
    ):
        with pytest.raises(ValueError, match=f"got {got}"):
            Coverage("mine", (condition,)).check_environment(blueprint)
