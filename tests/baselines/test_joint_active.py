"""The oracles on an active surface, and on several surfaces."""

import numpy as np
import pytest

from star_baselines import Oracle, Solution, solve, upper_bound
from star_baselines.joint.equivalent import sizes_of
from star_baselines.joint.optimiser import LocalOptimiser
from star_baselines.joint.stages import HARD, Stage
from star_env import Access, Amplifier, Problem, StarCREnv, get_objective, get_surface, signal_model
from star_env.model.access import get_access
from star_env.model.decodings import Table
from star_env.objectives import Reward
from support import complex_normal, random_problem

RSMA = Access([[3, 0], [3, 1], [3, 2]], owners=[[0], [1], [2], [0, 1, 2]])
AMPLIFIERS = {
    "passive": None,
    "quiet": Amplifier(6.0, surface_noise_dbm=10.0, surface_power_dbm=45.0),
    "turned down": Amplifier(12.0, surface_noise_dbm=27.0, surface_power_dbm=38.0),
}
KEYWORDS = {"amplifier_gain_db": 6.0, "surface_noise_dbm": 10.0, "surface_power_dbm": 40.0}
"""For `random_problem`, whose powers are about a watt."""


def slot(n_surfaces=1, n_eve=0):
    """Three SUs and two PUs, with nine elements in all."""
    rng = np.random.default_rng(0)
    problem = random_problem(rng, (9, 3, 2, 3, 2, 1), inr_db=3)
    sides = np.array([[0, 1, 1], [0, 0, 1], [1, 0, 0], [0, 1, 0], [1, 1, 1], [0, 0, 1], [1, 0, 1]])
    sides = sides if n_surfaces == 3 else sides[:, 0]
    fields = {"su_side": sides[:3], "pu_side": sides[3:5], "su_weight": [1.0, 0.4, 0.7], "power_w": 2.0}
    if n_eve:
        fields |= {"sbs_eve": complex_normal(rng, 2, 3, 3), "ris_eve": complex_normal(rng, 2, 3, 9)}
        fields |= {"eve_side": sides[5:], "eve_noise_w": [90.0, 140.0]}
    return problem.replace(**fields)


def started(problem, amplifier, surface, count):
    """An optimiser of energy efficiency, which reads the loads too; its goal; and points in general position."""
    rng, scheme = np.random.default_rng(1), get_access(RSMA, 0.1)
    reward = Reward(get_surface(surface, amplifier=amplifier), get_objective("energy_efficiency"), scheme)
    periods = tuple(problem.su_side) if reward.surface.in_periods else None
    table = Table(sizes_of(problem, reward), RSMA, 0.1, su_periods=periods)
    optimiser = LocalOptimiser(problem, reward, table, reward.surface.passive, 1)
    goal = optimiser.objective.goal(3)
    points = optimiser.random_points(np.ones((count, 4)), goal, rng)
    points.points.view(float)[:] *= rng.uniform(0.5, 1.5, points.points.view(float).shape)
    if amplifier:
        points.points[:, -5:] = complex_normal(rng, count, 5)
    return optimiser, goal, points


@pytest.mark.parametrize(("n_surfaces", "n_eve"), [(1, 0), (3, 2)])
@pytest.mark.parametrize("name", AMPLIFIERS)
def test_with_hard_maxima_the_objective_is_the_signal_model_at_the_limits(name, n_surfaces, n_eve):
    problem, amplifier = slot(n_surfaces, n_eve), AMPLIFIERS[name]
    optimiser, goal, points = started(problem, amplifier, "independent", 6)
    optimiser.run(points, goal, [Stage(HARD, 0, knee=0.0)])
    limits_w = np.array([problem.power_w, *problem.it_limit_w, amplifier.power_w if amplifier else 1.0])

    def loads(v, beams):
        sent = signal_model(problem, v, beams, RSMA, 0.1, amplifier=amplifier)
        return np.array([sent.power_w, *sent.interference_w, sent.surface_power_w]) / limits_w

    for point, value, stream_rates in zip(points.points, points.values, points.stream_rates, strict=True):
        v, beams = optimiser.reward.surface.realise(optimiser.setting(point)), optimiser.beams(point).T
        excess = max(2.0 * loads(v, 0.0 * beams).max(), 1.0)
        assert (excess > 1.0) == (name == "turned down")
        v = v / np.sqrt(excess)
        noise = loads(v, 0.0 * beams)
        gain = np.exp(-(point[30].real ** 2) / 18) / ((loads(v, beams) - noise) / (1.0 - noise)).max()
        sent = signal_model(problem, v, beams * np.sqrt(gain), RSMA, 0.1, amplifier=amplifier)
        np.testing.assert_allclose(stream_rates, sent.stream_rates, rtol=1e-8)
        claims = np.abs(point[32:35]) ** 2
        weights = [*problem.su_weight, claims @ problem.su_weight / claims.sum()]
        drawn_w = 2 * (sent.power_w + sent.surface_power_w) + 0.5
        assert np.exp(value) == pytest.approx(sent.stream_rates @ weights / drawn_w)
    assert points.stream_rates.any(axis=0).sum() >= 3


@pytest.mark.parametrize(
    ("surface", "n_surfaces", "n_eve"),
    [("independent", 1, 0), ("coupled", 3, 2), ("time_switching", 1, 0), ("time_switching", 1, 2)],
)
@pytest.mark.parametrize("name", AMPLIFIERS)
def test_the_gradient_matches_finite_differences(name, surface, n_surfaces, n_eve):
    optimiser, goal, start = started(slot(n_surfaces, n_eve), AMPLIFIERS[name], surface, 1)
    stage, rng = Stage(2.0, 0, knee=0.3), np.random.default_rng(2)
    centre = optimiser.run(start.take([0]), goal, [stage]).points
    gradient = optimiser.gradient.copy()
    for part in (slice(0, 18), slice(18, 30), slice(30, None)):
        move = np.zeros_like(centre)
        move[:, part] = complex_normal(rng, *move[:, part].shape)
        move[:, 32:35] = move[:, 32:35].real * (centre[:, 32:35] != 0)  # Only an owner has a claim.
        ahead, behind, _ = (
            optimiser.run(start.take([0])._replace(points=centre + step * move), goal, [stage]).values[0]
            for step in (1e-5, -1e-5, 0.0)
        )
        assert np.vdot(gradient, move).real == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)
