"""What `joint` must reach: closed forms, and plain surfaces."""

import numpy as np
import pytest

from star_baselines import solve
from support import random_problem, started

NO_PUS = {"n_pu": 0, "pbs_interference": "none"}


@pytest.mark.parametrize("n_elements", [4, 16, 128, 1024])
@pytest.mark.parametrize(("n_su", "snr_db"), [(1, -20), (4, 30), (8, 60)])
def test_converged_is_within_two_thousandths_of_a_bit_of_the_closed_form(n_elements, n_su, snr_db):
    rng = np.random.default_rng(n_elements)
    for _ in range(6):
        problem = random_problem(rng, (n_elements, n_su, 0, 1, 1, 1), snr_db)
        problem = problem.replace(ris_su=problem.ris_su * np.sqrt(n_elements))
        paths = abs(problem.sbs_su).ravel() + abs(problem.ris_su[:, 0] * problem.sbs_ris[:, 0]).sum(axis=1)
        solution = solve(problem)
        assert solution.status == "converged"
        assert solution.value == pytest.approx(np.log2(1 + (paths**2 / problem.noise_w).max()), abs=0.002)


@pytest.mark.parametrize("objective", ["qos", "proportional_fair", "sum_rate"])
def test_it_is_never_below_random_where_the_surface_hardly_matters(objective):
    for seed in range(4):
        crowded = {"n_su": 6, "sbs_antennas": 4, "su_antennas": 1, "power_dbm": 46}
        problem = started(seed, n_elements=2, **crowded, **NO_PUS).problem
        found, drawn = (solve(problem, each, seed=seed, objective=objective) for each in ("joint", "random"))
        assert found.value >= drawn.value


@pytest.mark.parametrize("objective", ["min_rate", "proportional_fair", "qos"])
@pytest.mark.parametrize("phase_bits", [None, 1])
def test_mode_switching_serves_both_sides_under_a_fair_objective(objective, phase_bits):
    part = {"surface": "mode_switching", "phase_bits": phase_bits, "objective": objective}
    for seed in range(6):
        small = {"n_elements": 4, "n_pu": 2, "sbs_antennas": 2, "power_dbm": 40, "pbs_interference": "none"}
        env = started(seed, direct_links="none", **small, **part)
        found = solve(env.problem, **part)
        assert found.value >= env.step(env.action_for([[1, 1, 0, 0], [0, 0, 1, 1]]))[1] * (1 - 1e-6) > 0
