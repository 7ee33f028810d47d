"""The smooth objective of `joint`, against the plain signal model and against finite differences."""

import numpy as np
import pytest

from star_baselines.joint.optimiser import LocalOptimiser
from star_baselines.joint.stages import HARD, Stage
from star_env import Access, get_objective, get_surface, signal_model
from star_env.model.access import get_access
from star_env.model.decodings import Table
from star_env.problems import Reward
from support import complex_normal, random_problem

ACCESSES = {
    "sdma": Access([[0], [1], [2]]),
    "noma": Access([[2, 0], [2, 0, 1], [2]]),
    "rsma": Access([[3, 0], [3, 1], [3, 2]], owners=[[0], [1], [2], [0, 1, 2]]),
    "layers and noise": Access([[3, 4, 0], [3, 4, 1], [3, 2]], owners=[[0], [1], [2], [0, 1, 2], [0, 1], []]),
}


def slot(rng, n_eve):
    problem = random_problem(rng, (5, 3, 2, 3, 2, 1), inr_db=3).replace(
        su_weight=[1.0, 0.4, 0.7], su_side=[0, 0, 1], power_w=2.0
    )
    eves = {"sbs_eve": complex_normal(rng, 2, 3, 3), "ris_eve": complex_normal(rng, 2, 3, 5)}
    return problem.replace(**eves, eve_side=[0, 1], eve_noise_w=[9.0, 14.0]) if n_eve else problem


def optimiser_for(problem, access, objective, surface="independent"):
    reward = Reward(get_surface(surface), get_objective(objective), get_access(access, 0.1))
    periods = tuple(problem.su_side) if reward.surface.in_periods else None
    table = Table(problem.sizes, access, 0.1, su_periods=periods)
    return LocalOptimiser(problem, reward, table, reward.surface, 1), reward.objective.goal(3)


@pytest.mark.parametrize("n_eve", [0, 2])
@pytest.mark.parametrize("name", ACCESSES)
def test_with_hard_maxima_it_is_the_signal_model_at_the_limits(name, n_eve):
    rng, access = np.random.default_rng(0), ACCESSES[name]
    problem = slot(rng, n_eve)
    optimiser, goal = optimiser_for(problem, access, "energy_efficiency")
    points = optimiser.random_points(rng.uniform(0.1, 1, (8, access.n_streams)), goal, rng)
    optimiser.run(points, goal, [Stage(HARD, 0, knee=0.0)])
    for point, value, stream_rates in zip(points.points, points.values, points.stream_rates, strict=True):
        coefficients, beams = optimiser.coefficients(point), optimiser.beams(point).T
        raw = signal_model(problem, coefficients, beams, access)
        load = max(raw.power_w / problem.power_w, *raw.interference_w / problem.it_limit_w)
        sent = signal_model(problem, coefficients, beams * np.sqrt(np.exp(-(0.2**2)) / load), access, 0.1)
        np.testing.assert_allclose(stream_rates, sent.stream_rates, rtol=1e-8)
        weights = [problem.su_weight[list(owners)].mean() if owners else 0 for owners in access.owners]
        assert np.exp(value) == pytest.approx(sent.stream_rates @ weights / (2 * sent.power_w + 0.5))
    assert points.stream_rates.any(axis=0).sum() >= 3


@pytest.mark.parametrize("surface", ["independent", "time_switching"])
@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "energy_efficiency"])
@pytest.mark.parametrize("n_eve", [0, 2])
@pytest.mark.parametrize("name", ACCESSES)
def test_the_gradient_matches_finite_differences(name, n_eve, objective, surface):
    rng, access = np.random.default_rng(1), ACCESSES[name]
    optimiser, goal = optimiser_for(slot(rng, n_eve), access, objective, surface)
    start = optimiser.random_points(np.ones((1, access.n_streams)), goal, rng)
    start.points[:] *= rng.uniform(0.5, 1.5, start.points.shape)
    start.multipliers[:] = rng.uniform(0.2, 1.0, start.multipliers.shape)
    stage, move = Stage(4.0, 0, is_weighted=True, knee=0.3), complex_normal(rng, *start.points.shape)
    centre = optimiser.run(start.take([0]), goal, [stage]).points
    move *= centre != 0  # Only an owner has a claim.
    ahead, behind, _ = (
        optimiser.run(start.take([0])._replace(points=centre + step * move), goal, [stage]).values[0]
        for step in (1e-5, -1e-5, 0.0)
    )
    assert np.vdot(optimiser.gradient, move).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)
