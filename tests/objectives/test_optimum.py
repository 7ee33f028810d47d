"""The reward is the objective's optimum over the beamformers, at any weights, load and SNR."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from direct_slots import direct_problem, two_user_problem
from star_baselines import solve
from star_env import OBJECTIVES, Problem, StarCREnv
from support import DATA, ROOT, assert_within_limits, complex_normal

MAO = ROOT.parent / "shared" / "external" / "mao_rate_region.csv"


def hard_problem(seed, su_antennas=None, max_sus=8):
    """Up to 8 SUs on 2 to 8 antennas, at up to 60 dB, with weights over up to three decades."""
    rng = np.random.default_rng(seed)
    n_su, m, n_pu = rng.integers(2, max_sus + 1), rng.integers(2, 9), rng.integers(3)
    su = complex_normal(rng, n_su, su_antennas or rng.integers(1, 3), m) * 10 ** rng.uniform(0, 3)
    pu = complex_normal(rng, n_pu, rng.integers(1, 3), m) * 10 ** rng.uniform(-0.5, 1.5)
    return direct_problem(su, pu, su_weight=10 ** (rng.uniform(-1, 0, n_su) * rng.choice([0, 1, 3])))


def step(problem, **keywords):
    env = StarCREnv(channels=[problem], **keywords)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.ones(4))
    assert_within_limits(problem, info["coefficients"], info["beamformers"])
    return reward, info


def is_reachable(problem, rates):
    """Whether single-antenna SUs can have these rates: a cone program finds the most noise for that."""
    h = problem.sbs_su[:, 0]
    gain = np.linalg.norm(h, axis=1)
    beams, noise = cp.Variable(h.T.shape, complex=True), cp.Variable()
    received = (h / gain[:, None]) @ beams
    constraints = [cp.norm(each @ beams, "fro") <= 1 for each in (np.eye(h.shape[1]), *problem.sbs_pu)]
    for su, rate in enumerate(rates):
        rest = cp.hstack([*(received[su, j] for j in range(len(h)) if j != su), noise / gain[su]])
        constraints.append(np.sqrt(2**rate - 1) * cp.norm(rest) <= cp.real(received[su, su]))
    return cp.Problem(cp.Maximize(noise), constraints).solve("CLARABEL") >= 1


def test_every_hard_slot_reaches_its_best_known_value():
    with np.load(DATA / "hard_beams.npz") as file:
        slots = {}
        for key in file.files:
            slots.setdefault(key.split(".")[0], {})[key.split(".")[1]] = file[key]
    assert len(slots) == 120
    for name, fields in slots.items():
        objective, value, _ = (fields.pop(key) for key in ("objective", "value", "beamformers"))
        assert step(Problem(**fields), objective=str(objective))[0] >= 0.99 * value, name


@pytest.mark.skipif(not MAO.exists(), reason="another group's data, which the project may not hold")
def test_it_reaches_mao_et_als_rate_region():
    cases = pd.read_csv(MAO).query("access == 'sdma'")
    assert len(cases) == 172
    for case in cases.itertuples():
        reward = step(two_user_problem(case.theta_in_ninths_of_pi, case.second_weight))[0]
        assert reward >= 0.999 * case.weighted_sum_rate, case


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("seed", range(10))
def test_the_lowest_rate_and_outages_of_single_antenna_sus_are_exact(seed):
    problem = hard_problem(seed, su_antennas=1, max_sus=6)
    reward, info = step(problem, objective="min_rate")
    rates = problem.su_rates(info["coefficients"], info["beamformers"])
    assert (rates / problem.su_weight).min() == pytest.approx(reward)
    assert not is_reachable(problem, 1.001 * reward * problem.su_weight)

    alike = np.ones(len(rates))
    lowest = step(problem.replace(su_weight=alike), objective="min_rate")[0]
    for floor in (0.999 * lowest, 1.001 * lowest):
        outage = step(problem, objective="qos", rate_floor=floor)[1]["outage"]
        assert outage == (not is_reachable(problem, floor * alike)) == (floor > lowest)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_more_power_or_a_looser_limit_never_lowers_the_reward(objective):
    for seed in range(16):
        problem = hard_problem(seed)
        reward = step(problem, objective=objective)[0]
        for factor in (1.1, 30.0):
            for change in ({"power_w": factor}, {"it_limit_w": factor * problem.it_limit_w}):
                assert step(problem.replace(**change), objective=objective)[0] >= reward - 0.005 * abs(
                    reward
                ), seed


def zero_forcing(problem, group):
    """The weighted sum rate of zero forcing on each SU's strongest mode, with water filling."""
    rows = np.array([np.linalg.svd(each)[0][:, 0].conj() @ each for each in problem.sbs_su[group]])
    directions, weights = np.linalg.pinv(rows), problem.su_weight[group]
    costs = np.linalg.norm(directions, axis=0) ** 2
    order = np.argsort(costs / weights)
    level = np.min((1 + np.cumsum(costs[order])) / np.cumsum(weights[order]))
    beams, off = np.zeros(problem.sbs_su.shape[::-2], complex), np.zeros((2, 1))
    beams[:, group] = directions * np.sqrt(np.maximum(level * weights / costs - 1, 0))
    return problem.sum_rate(off, problem.within_limits(off, beams))


def test_the_sum_rate_is_at_least_zero_forcings_and_that_of_any_subset():
    for seed in range(40):
        problem = hard_problem(seed, max_sus=5)
        reward, (_, n_su, _, m, _, _) = step(problem)[0], problem.sizes
        for size in range(1, n_su + 1):
            for group in map(list, itertools.combinations(range(n_su), size)):
                subset = problem.replace(su_weight=problem.su_weight * np.isin(range(n_su), group))
                assert reward >= 0.999 * solve(subset, "random").value, (seed, group)
                assert size > m or reward >= 0.9999 * zero_forcing(problem, group), (seed, group)
