"""`joint` where signals are strong, and its beamformers follow the surface."""

import numpy as np
import pytest

from star_baselines import solve
from star_baselines.joint.anchors import Anchors
from star_baselines.joint.margin import with_margin
from star_baselines.joint.optimiser import LocalOptimiser
from star_baselines.joint.results import Result
from star_baselines.joint.stages import Stage
from star_env import Problem, get_objective, get_surface
from star_env.model.decodings import sdma_table
from star_env.problems import Reward
from support import DATA, complex_normal, started

LOUD = {"su_antennas": 1, "pu_antennas": 1, "power_dbm": 30, "pbs_interference": "none"}


def groups():
    found = {}
    with np.load(DATA / "strong_signals.npz") as file:
        for key in file.files:
            found.setdefault(key.split(".")[0], {})[key.split(".")[1]] = file[key]
    return found


@pytest.mark.parametrize("name", groups())
def test_it_reaches_the_best_known_values_whatever_the_seed(name):
    fields = groups()[name]
    known, _, surface, objective = (fields.pop(x) for x in ("value", "coefficients", "surface", "objective"))
    problems = [Problem(**{key: each[i] for key, each in fields.items()}) for i in range(len(known))]
    model = {"surface": str(surface), "objective": str(objective)}
    values = np.array([solve(each, **model).value for each in problems])
    assert values.mean() >= 0.995 * known.mean()
    assert (values >= 0.98 * known).all()
    assert solve(problems[0], seed=1, **model).value == pytest.approx(values[0], rel=0.02)


def test_following_beams_are_the_least_squares_ones_and_keep_the_nulls(monkeypatch):
    problem, rng = started(0, n_su=4, n_pu=1, sbs_antennas=8, **LOUD).problem, np.random.default_rng(0)
    reward = Reward(get_surface("independent"), get_objective())
    optimiser = LocalOptimiser(problem, reward, sdma_table(problem.sizes), reward.surface, 100)
    goal, set_anchor, seen = reward.objective.goal(4), Anchors._anchor, {}

    def anchor_and_move(anchors):
        """Once the anchor is set, turn every element by about 0.1 rad."""
        seen["beams"], seen["following"] = anchors.following.beams.copy(), anchors.following
        set_anchor(anchors)
        seen["xi"] = anchors.following.beams.copy()
        optimiser.coefficients(start.points)[0] *= np.exp(0.1j * rng.standard_normal((2, 40)))

    start = optimiser.random_points(np.ones((1, 4)), goal, rng)
    optimiser.aim(start.points, np.ones((1, 4)), rng)
    before = optimiser.finish(start, goal).value
    monkeypatch.setattr(Anchors, "_anchor", anchor_and_move)
    optimiser = LocalOptimiser(problem, reward, optimiser.table, reward.surface, 100)
    optimiser.run(start, goal, [Stage(128.0, 0)])

    following, (rank,) = seen["following"], seen["following"].ranks
    factors = np.tril(following.factors, -1) + np.eye(8) / np.einsum("sii->si", following.factors)[:, None]
    x = np.linalg.solve(factors.conj().swapaxes(1, 2), seen["xi"][..., None])[..., 0].T
    np.testing.assert_allclose(x.T, seen["beams"], rtol=1e-6)
    z = following.weights[0, :rank] @ optimiser.effective(start.points).channels[0, 0]
    wanted = np.vstack([x, following.anchored[0, :rank] @ x])
    beams = np.linalg.lstsq(np.vstack([np.eye(8), z]), wanted)[0]
    np.testing.assert_allclose(optimiser.beams(start.points)[0], beams.T, rtol=1e-5)
    setting = optimiser.setting(start.points[0])
    fixed = problem.sum_rate(setting, problem.within_limits(setting, x))
    assert np.exp(start.values[0]) > 0.99 * np.exp(before) > 1.2 * fixed


@pytest.mark.parametrize(
    "model",
    [
        {"objective": "min_power", "rate_floor": 0.001},
        {"objective": "min_power", "rate_floor": 2.0, "access": "noma"},
        {"objective": "qos", "rate_floor": 0.5},
    ],
)
@pytest.mark.parametrize("action", ["cartesian", "polar"])
def test_its_floors_survive_a_float32_action(model, action):
    for seed in range(4):
        sizes = {"n_su": 3, "n_pu": 1, "sbs_antennas": 2, "n_elements": 8}
        env = started(seed, control="joint", action=action, **sizes, **LOUD, **model)
        best = solve(env.problem, **model)
        _, reward, _, _, info = env.step(env.action_for(best.coefficients, best.beamformers))
        assert not best.info["outage"]
        assert not info["outage"]
        assert reward == pytest.approx(best.value, rel=1e-4)


def test_a_floor_that_only_just_holds_gets_a_margin():
    problem = started(0, n_su=2, n_pu=0, n_elements=8, **LOUD).problem
    reward = Reward(get_surface("independent"), get_objective("min_power"))
    setting = reward.surface.project(complex_normal(np.random.default_rng(0), 2, 8))
    paid = Result.at(problem, reward, setting)
    barely = get_objective("min_power", rate_floor=paid.solution.info["su_rates"].min() * (1 - 1e-12))
    reward = Reward(reward.surface, barely)
    exposed = Result.at(problem, reward, setting, [paid.beams(problem)])
    safer = with_margin(problem, reward, exposed)
    assert safer.solution.info["su_rates"].min() > barely.rate_floor * (1 + 1e-5)
    assert exposed.value - 0.01 < safer.value < exposed.value
