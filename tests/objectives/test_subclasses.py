"""A subclass of a built-in objective or surface is paid and optimised as itself, or refused by name."""

import dataclasses

import numpy as np
import pytest
from example_parts import Lossy

from star_baselines import solve
from star_baselines.bound.lifting import holding_set
from star_env import OBJECTIVES, SURFACES, PartError, get_objective, get_surface
from star_env.common.rules import surface_rule
from star_env.problems import Reward
from star_env.surfaces.elements import turn_each_side
from support import reference, started

SumRate, Independent = OBJECTIVES["sum_rate"], type(SURFACES["independent"])


@dataclasses.dataclass(frozen=True)
class Fairest(SumRate):
    factor: float = 1.0

    def values(self, metrics, weights):
        return self.factor * (metrics[:, : weights.shape[1]] / weights).min(axis=1)


class Damped(Independent):
    def project(self, coefficients):
        return 0.8 * super().project(coefficients)


@surface_rule
def _halves(point, _, constants):
    for side in range(2):
        for n in range(point.shape[1]):
            size = abs(point[side, n])
            point[side, n] = point[side, n] * (0.5 / size) if size else 0.5
    return 0


@pytest.fixture
def problem():
    return reference("default")[0][0].replace(su_weight=[1.0, 2.0])


@pytest.mark.parametrize("method", ["random", "joint"])
def test_other_values_are_optimised_with_the_slots_weights(method, problem):
    found, built_in = (solve(problem, method, objective=each) for each in (Fairest(10.0), "min_rate"))
    assert found.value == pytest.approx(10.0 * built_in.value, rel=0.02)
    reward = Reward(get_surface("independent"), get_objective(Fairest(10.0)))
    paid, info = reward.score(problem.sizes, problem.slots, found.coefficients[None])
    assert paid[0] == pytest.approx(10.0 * (info["su_rates"][0] / [1.0, 2.0]).min())
    assert paid[0] == pytest.approx(found.value, rel=0.02)


def test_an_objective_that_brings_its_goal_keeps_the_compiled_solver(problem):
    class Lowest(SumRate):
        values, goal = OBJECTIVES["min_rate"].values, OBJECTIVES["min_rate"].goal
        starts, serves_all = OBJECTIVES["min_rate"].starts, True

    assert type(get_objective(Lowest())) is Lowest
    found, built_in = (solve(problem, "random", objective=each).value for each in (Lowest(), "min_rate"))
    assert found == pytest.approx(built_in, rel=0.02)


def test_no_subclass_takes_a_built_in_name_or_place(monkeypatch):
    monkeypatch.setitem(OBJECTIVES, "fresh", SumRate)
    del OBJECTIVES["fresh"]
    objective = type("Mine", (SumRate,), {"name": "sum_rate"})()
    surface = type("Mine", (Independent,), {"name": "independent"})()
    assert (objective.name, surface.name, Fairest.name, Damped.name) == ("Mine", "Mine", "Fairest", "Damped")
    assert (OBJECTIVES["sum_rate"], type(SURFACES["independent"])) == (SumRate, Independent)
    assert get_surface("independent") != surface != type("Mine", (Independent,), {})()
    assert surface.changed(gain=1.0) != surface.changed(gain=2.0)
    assert (get_objective(objective).own_part, get_surface(surface).own_part) == (objective, surface)
    fresh = type("Fresh", (Fairest,), {"name": "fresh"})
    assert type(get_objective("fresh").own_part) is fresh


def test_nor_does_a_function_that_is_called_like_one(problem):
    def sum_rate(su_rates):
        return 2.0 * su_rates.sum()

    found = solve(problem.replace(su_weight=[1.0, 1.0]), "random", objective=sum_rate)
    assert found.value == pytest.approx(2.0 * found.sum_rate)


def test_the_environment_pays_what_the_classes_say():
    env = started(objective=Fairest(10.0), surface=Damped(), n_elements=8)
    _, reward, _, _, info = env.step(np.ones(32))
    assert reward == pytest.approx(10.0 * info["su_rates"].min())
    assert reward > 0
    np.testing.assert_allclose(np.linalg.norm(info["coefficients"], axis=0), 0.8)


def test_what_is_written_for_the_parent_refuses_by_name(problem):
    with pytest.raises(ValueError, match="sum rate only; got objective='Fairest'"):
        solve(problem, "bcd", objective=Fairest())
    with pytest.raises(ValueError, match=r"The BCD needs.*Damped"):
        solve(problem, "bcd", Damped())
    with pytest.raises(ValueError, match="Renamed gives only"):
        holding_set(type("Renamed", (Independent,), {})())
    assert not get_objective(Fairest()).has_twin
    assert not get_surface(Damped()).has_twin
    with pytest.raises(PartError, match=r"objective Flat .*one number for each slot"):
        solve(problem, "random", objective=type("Flat", (SumRate,), {"values": lambda *_: [1.0, 2.0]})())
    with pytest.raises(ValueError, match="Warm has a realise"):
        solve(problem, surface=type("Warm", (Independent,), {"realise": lambda self, v, xp=np: v / 2})())
    with pytest.raises(ValueError, match="InTurn has a projection of its own"):
        get_surface(type("InTurn", (type(SURFACES["time_switching"]),), {"project": Lossy.project})())


def test_another_projection_is_the_one_that_joint_climbs_on(problem):
    assert solve(problem, surface=Damped()).value == pytest.approx(
        solve(problem, surface=Lossy()).value, rel=0.02
    )
    half_said = type("Halves", (Independent,), {"project_rule": _halves})()
    whole = type("Halves", Independent.__bases__, {"project_rule": _halves, "along_rule": turn_each_side})()
    assert get_surface(whole) is whole
    expected = solve(problem.replace(sbs_ris=problem.sbs_ris / np.sqrt(2)), surface="equal_split").value
    for surface in (half_said, whole):
        found = solve(problem, surface=surface)
        np.testing.assert_allclose(np.abs(found.coefficients), 0.5)
        assert found.value == pytest.approx(expected, rel=0.03)
