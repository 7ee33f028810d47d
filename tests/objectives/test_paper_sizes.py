"""The reward with many antennas and strong signals."""

import itertools

import numpy as np
import pytest

from direct_slots import direct_problem
from star_env import OBJECTIVES, get_objective, get_surface
from star_env.model.access import get_access
from star_env.problems import Reward
from star_env.solvers.strategies.min_rate import BestLowestRate
from support import complex_normal, started


def paid(problem, objective="sum_rate", *access, **constants):
    reward = Reward(get_surface("independent"), get_objective(objective, **constants), get_access(*access))
    return reward.score(problem.sizes, problem.slots, np.full((1, 2, 1), np.sqrt(0.5 + 0j)))[0][0]


def slot(su, pu, eve):
    eves = {"sbs_eve": eve, "ris_eve": eve[:, :, :1] * 0, "eve_side": 1, "eve_noise_w": 1.0}
    return direct_problem(su, pu, **eves if len(eve) else {})


@pytest.mark.parametrize("n_eve", [0, 1])
@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_four_antennas_hidden_among_128_earn_what_they_earn_alone(objective, access, n_eve):
    rng = np.random.default_rng(1)
    few = [1000 * complex_normal(rng, count, 1, 4) / 2 for count in (2, 1, n_eve)]
    rotation = np.linalg.qr(complex_normal(rng, 128, 4))[0].T
    alone, hidden = (
        paid(slot(*(x @ turn for x in few)), objective, access) for turn in (np.eye(4), rotation)
    )
    assert alone > 1.0
    assert hidden == pytest.approx(alone, rel=5e-3)


@pytest.mark.parametrize("access", ["noma", "rsma"])
def test_channels_of_low_rank_do_not_overflow(access):
    """Sixteen rows leave no antenna to drop, and have a rank of two."""
    for seed in range(6):
        rng = np.random.default_rng(seed)
        su, plane = 1000 * complex_normal(rng, 2, 8, 2), np.linalg.qr(complex_normal(rng, 16, 2))[0].T
        narrow, wide = (paid(direct_problem(x), "min_rate", access) for x in (su, su @ plane))
        assert wide == pytest.approx(narrow, rel=5e-3)


@pytest.mark.parametrize("n_su", [4, 16])
def test_nomas_sum_rate_is_the_strongest_sus_capacity(n_su):
    """The last SU decodes every stream, and has one antenna."""
    su = 100 * complex_normal(np.random.default_rng(n_su), n_su, 1, 4)
    su = su[np.argsort(np.linalg.norm(su, axis=(1, 2)))]
    capacity = np.log2(1 + np.linalg.norm(su[-1]) ** 2)
    assert paid(direct_problem(su), "sum_rate", "noma") == pytest.approx(capacity, rel=1e-4)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "qos"])
def test_the_race_of_four_sus_orders_ends_at_the_best_of_all_24(objective):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        su, pu = 10**seed * complex_normal(rng, 4, 1, 3), complex_normal(rng, 1, 1, 3)
        problem = direct_problem(su, pu, su_weight=rng.uniform(0.3, 1, 4))
        each = [paid(problem, objective, "noma", 0.0, order) for order in itertools.permutations(range(4))]
        assert paid(problem, objective, "noma") >= 0.995 * max(each) > min(each)


def test_an_su_at_a_low_floor_is_not_given_up():
    """SIC removes nothing here, so either SU drowns the other, and the heavier one should lead."""
    su = np.array([[[30.0]], [[30.0]]])
    floor = 0.01
    rest = -np.log2(1 - 900 / 901 + 1 - 2**-floor)
    value = paid(direct_problem(su, su_weight=[1, 2]), "qos", "noma", 1.0, (0, 1), rate_floor=floor)
    assert value == pytest.approx(floor + 2 * rest, rel=2e-3)


def test_three_streams_that_mask_each_other_are_found_under_either_limit():
    model = {"n_pu": 1, "n_elements": 16, "power_dbm": 40, "pbs_interference": "none", "n_eve": 2}
    model |= {"access": "rsma", "objective": "energy_efficiency"}
    action = np.random.default_rng(671).uniform(-1, 1, 64)
    tight, loose = (started(671, it_limit_dbm=limit, **model).step(action) for limit in (-70, -67))
    assert loose[4]["interference_w"].max() < 1e-10  # Neither limit binds.
    assert tight[1] == pytest.approx(loose[1], rel=5e-3)


@pytest.mark.parametrize("access", ["sdma", "rsma"])
def test_a_solve_that_ends_in_nan_is_not_paid(access, monkeypatch):
    solve = BestLowestRate.best_beams
    monkeypatch.setattr(
        BestLowestRate, "best_beams", lambda *x: (y := solve(*x))._replace(beams=y.beams * np.nan)
    )
    with pytest.raises(FloatingPointError, match="overflowed"):
        paid(direct_problem(np.array([[[1.0, 0.0]], [[1.0, 2.0]]])), "min_rate", access)
