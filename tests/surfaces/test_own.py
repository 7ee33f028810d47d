"""A surface that gives only `project`."""

import gymnasium as gym
import numpy as np
import pytest
from example_parts import Like, Lossy
from gymnasium.utils.env_checker import data_equivalence

from star_baselines import solve
from star_env import PartError, StarCREnv
from support import agents_or_skip, random_actions, reference, started


@pytest.mark.parametrize(
    ("name", "bits", "gain"),
    [
        ("independent", None, 1.0),
        ("coupled", None, 0.5),
        ("conventional", None, 3.0),
        ("mode_switching", None, 1.0),
        ("equal_split_coupled", None, 1.0),
        ("independent", 2, 1.0),
        ("reflect_only", 1, 0.8),
    ],
)
def test_joint_gets_as_much_as_on_the_built_in_one(name, bits, gain):
    own, problems = Like(name, bits, gain), reference("default")[0][:4]
    env, paid = StarCREnv(surface=own), []
    for problem in problems:
        solution = solve(problem, surface=own)
        np.testing.assert_allclose(own.project(solution.coefficients), solution.coefficients, atol=1e-9)
        env.reset(options={"problem": problem})
        paid.append(env.step(env.action_for(solution.coefficients))[1])
    built_in = [
        solve(p.replace(sbs_ris=gain * p.sbs_ris), surface=name, phase_bits=bits).sum_rate for p in problems
    ]
    assert np.mean(paid) >= 0.98 * np.mean(built_in)


def test_sets_that_no_built_in_one_is_like():
    class Pairs:
        """Neighbours share their coefficients."""

        def project(self, coefficients):
            pairs = coefficients.reshape(*coefficients.shape[:-1], -1, 2).sum(axis=-1)
            return Like("independent").project(pairs).repeat(2, axis=-1)

    class Solid:
        """An element may also absorb."""

        def project(self, coefficients):
            return coefficients / np.maximum(np.linalg.norm(coefficients, axis=-2, keepdims=True), 1)

    problem = reference("default")[0][0]
    ideal, chance = solve(problem).sum_rate, solve(problem, "random").sum_rate
    assert solve(problem, surface=Solid()).sum_rate > 0.99 * ideal
    assert 2 * chance < solve(problem, surface=Pairs()).sum_rate < ideal
    fair = solve(problem, surface=Like("independent"), objective="min_rate").value
    assert fair == pytest.approx(solve(problem, objective="min_rate").value, rel=0.02)


def test_it_plays_as_the_built_in_one_does_singly_and_in_vectors():
    own, built_in = (
        gym.make_vec("StarCR-v0", 32, surface=each) for each in ("example_parts:Like", "coupled")
    )
    assert data_equivalence(own.reset(seed=0), built_in.reset(seed=0), exact=True)
    action = random_actions(own, 1)[0]
    assert data_equivalence(own.step(action), built_in.step(action), exact=True)
    info = started(surface=Lossy()).step(np.zeros(160))[4]
    np.testing.assert_allclose(np.linalg.norm(info["coefficients"], axis=0), 0.8)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda v: v[..., 0, :], "must return numbers in the shape"),
        (lambda v: v * np.nan, "returned NaN"),
        (lambda v: 1 / 0, "raised Zero"),
    ],
)
def test_a_fault_names_the_surface_and_changes_nothing(fault, message):
    class Flaky(Lossy):
        calls_left = np.inf

        def project(self, coefficients):
            self.calls_left -= 1
            return super().project(coefficients) if self.calls_left >= 0 else fault(coefficients)

    surface = Flaky()
    env, twin = started(surface=surface), started(surface=Lossy())
    for calls, attempt in (
        (0, lambda: env.step(np.ones(160))),
        (50, lambda: solve(env.problem, surface=surface)),
    ):
        surface.calls_left = calls
        with pytest.raises(PartError, match=f"The surface Flaky.project {message}"):
            attempt()
    surface.calls_left = np.inf
    assert data_equivalence(env.step(np.ones(160)), twin.step(np.ones(160)), exact=True)


def test_what_needs_more_than_project_refuses_by_name():
    agents_or_skip()
    from star_agents import twin

    problem = reference("default")[0][0]
    with pytest.raises(ValueError, match=r"The BCD needs.*Lossy"):
        solve(problem, "bcd", Lossy())
    with pytest.raises(ValueError, match="twin cannot follow the surface Lossy"):
        twin.check_followed(StarCREnv(surface=Lossy()).scenario.surface_model)
    with pytest.raises(ValueError, match="phase_bits cannot be added"):
        StarCREnv(surface=Lossy(), phase_bits=2)
    with pytest.raises(PartError, match="not a projection"):
        solve(problem, surface=type("Halving", (), {"project": lambda self, v: v / 2})())
