"""A user's objective may want power at a receiver, as energy harvesting and radar do."""

import cvxpy as cp
import numpy as np
import pytest

from star_baselines import solve
from support import assert_within_limits, random_problem


def paid(problem, objective):
    solution = solve(problem, "random", objective=objective)
    assert_within_limits(problem, solution.coefficients, solution.beamformers)
    return solution.value, problem.effective_channels(solution.coefficients)


def harvester(seed, sizes, snr_db=10.0):
    return random_problem(np.random.default_rng(seed), sizes, snr_db, inr_db=-40.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_the_most_power_at_one_receiver_is_its_strongest_modes(seed, unit):
    value, (_, pu) = paid(
        harvester(seed, (6, 2, 3, 4, 2, 2)), lambda interference_w: interference_w[1] / unit
    )
    assert value * unit == pytest.approx(np.linalg.norm(pu[1], 2) ** 2, rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_least_power_over_receivers_is_the_semidefinite_programs(seed):
    value, (_, pu) = paid(harvester(seed, (6, 2, 3, 4, 1, 1)), lambda interference_w: interference_w.min())
    covariance = cp.Variable((4, 4), hermitian=True)
    least = cp.minimum(*(cp.real(cp.trace(each.conj().T @ each @ covariance)) for each in pu))
    limits = [covariance >> 0, cp.real(cp.trace(covariance)) <= 1]
    assert value == pytest.approx(cp.Problem(cp.Maximize(least), limits).solve("CLARABEL"), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_rate_over_a_floor_of_harvested_power_is_the_closed_form(seed):
    """The beam turns from the harvester's channel towards the SU's, as far as the floor lets it."""
    problem = harvester(seed, (6, 1, 1, 4, 1, 1))
    h, g = (each.ravel() for each in paid(problem, "sum_rate")[1])
    floor = 0.9 * np.linalg.norm(g) ** 2
    value, _ = paid(problem, lambda su_rates, interference_w: su_rates[0] * (interference_w[0] >= floor))
    apart = np.arccos(abs(np.vdot(h, g)) / np.linalg.norm(h) / np.linalg.norm(g))
    gain = np.linalg.norm(h) * np.cos(max(apart - np.arccos(np.sqrt(0.9)), 0))
    assert value == pytest.approx(np.log2(1 + gain**2 / problem.noise_w[0]), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_joint_turns_the_surface_to_the_harvester(seed):
    problem = harvester(seed, (16, 2, 2, 1, 1, 1))
    paths = abs(problem.sbs_pu[0]).sum() + abs(problem.ris_pu[0, 0] * problem.sbs_ris[:, 0]).sum()
    solution = solve(problem, objective=lambda interference_w: interference_w[0])
    assert solution.value == pytest.approx(paths**2, rel=0.01)
