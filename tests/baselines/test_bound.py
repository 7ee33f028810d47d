import cvxpy as cp
import numpy as np
import pytest
from example_parts import Lossy
from hypothesis import given, settings
from hypothesis import strategies as st

from star_baselines import MAX_BOUND_ELEMENTS, solve, upper_bound
from star_baselines.bound import dual
from star_baselines.bound.lifting import lift
from star_env import SURFACES, get_surface
from star_env.evaluation import evaluate
from support import SEEDS, SIZES, assert_feasible, random_problem, reference, started


def relaxation(problem, coupled):
    """The primal SDP in z = (w, u_t, u_r), written out apart from the code under test."""
    scaled, (n, _, _, m, _, _) = problem.scaled(), problem.sizes

    def rows(direct, onward, side):
        return np.hstack([direct, onward * (side == 0), onward * (side == 1)])

    def energy(matrix):
        return cp.real(cp.trace(matrix @ lifted @ matrix.conj().T))

    leaks = [rows(*each) for each in zip(scaled.sbs_pu, scaled.ris_pu, scaled.pu_side, strict=True)]
    # A change of variables that takes the PUs' steep directions out, which the solver needs at tight limits.
    basis = (
        np.linalg.inv(np.linalg.cholesky(np.eye(m + 2 * n) + sum(each.conj().T @ each for each in leaks)))
        .conj()
        .T
    )
    inner = cp.Variable((m + 2 * n, m + 2 * n), hermitian=True)
    lifted = basis @ inner @ basis.conj().T
    sent, arriving = (
        cp.real(cp.diag(lifted)),
        cp.real(cp.diag(scaled.sbs_ris @ lifted[:m, :m] @ scaled.sbs_ris.conj().T)),
    )
    constraints = [inner >> 0, cp.sum(sent[:m]) <= 1, sent[m : m + n] + sent[m + n :] == arriving]
    constraints += [energy(each) <= 1 for each in leaks]
    constraints += [cp.real(cp.diag(lifted[m : m + n, m + n :])) == 0] if coupled else []
    signal = energy(rows(scaled.sbs_su[0], scaled.ris_su[0], scaled.su_side[0]))
    return np.log2(1 + cp.Problem(cp.Maximize(signal), constraints).solve("CLARABEL"))


@pytest.mark.parametrize("surface", ["independent", "coupled"])
@pytest.mark.parametrize("limit", [-100, -90, -60])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_for_one_su_it_is_the_sdps_optimum(surface, limit):
    problem = started(n_elements=5, n_su=1, n_pu=2, sbs_antennas=3, it_limit_dbm=limit).problem
    optimum = relaxation(problem, surface == "coupled")
    assert optimum * (1 - 1e-5) <= upper_bound(problem, surface) <= optimum * 1.001


@settings(max_examples=40)
@given(
    SEEDS,
    SIZES,
    st.sampled_from(list(SURFACES)),
    st.sampled_from([{}, {"phase_bits": 1}, {"amplitude_floor": 0.2}]),
    st.floats(-60, 60),
    st.floats(-40, 60),
)
def test_no_feasible_point_exceeds_it(seed, sizes, surface, hardware, snr_db, inr_db):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, sizes, snr_db, inr_db).replace(su_weight=rng.uniform(0, 2, sizes[1]))
    best = solve(problem, surface=surface, restarts=1, **hardware).sum_rate
    assert best <= upper_bound(problem, surface, **hardware)
    alone = problem.replace(su_weight=problem.su_weight * (np.arange(sizes[1]) == 0))
    assert solve(alone, surface=surface, restarts=1, **hardware).sum_rate <= upper_bound(
        problem, surface, one_su=True, **hardware
    )


@pytest.mark.parametrize("limit", [-110, -90])
def test_it_certifies_joint_and_sdr_for_one_su(limit):
    problems = [started(seed, n_su=1, it_limit_dbm=limit).problem for seed in range(4)]
    bounds, relaxed = [upper_bound(each) for each in problems], [solve(each, "sdr") for each in problems]
    for problem, solution in zip(problems, relaxed, strict=True):
        assert_feasible(problem, solution, "independent")
    assert (
        np.median([solve(each).sum_rate / bound for each, bound in zip(problems, bounds, strict=True)])
        > 0.995
    )
    assert max(each.sum_rate / bound for each, bound in zip(relaxed, bounds, strict=True)) > 0.99


def test_a_failing_solver_loosens_it_and_never_makes_it_false(monkeypatch):
    problem = started(n_elements=8, n_su=1).problem
    true, follow = upper_bound(problem), dual._follow_path

    def lying(lifted, first):
        for step, (multipliers, moments, _) in enumerate(follow(lifted, first)):
            yield multipliers * (1.0 if step < 5 else 0.5 if step % 2 else np.nan), moments, True

    monkeypatch.setattr(dual, "_follow_path", lying)
    assert true < upper_bound(problem) < np.inf
    monkeypatch.setattr(dual, "MAX_STEPS", 3)
    monkeypatch.setattr(dual, "_follow_path", follow)
    assert solve(problem, "sdr").status == "solver_inaccurate"
    lifted = lift(problem.scaled(), get_surface("independent"), 0)
    assert not dual.is_proof(lifted, -dual._first_multipliers(lifted))


def test_what_has_no_bound_is_refused():
    with pytest.raises(ValueError, match=f"at most {MAX_BOUND_ELEMENTS}"):
        upper_bound(started(n_elements=60_000).problem)
    with pytest.raises(ValueError, match="Lossy gives only project"):
        upper_bound(reference("default")[0][0], Lossy())
    with pytest.raises(ValueError, match="sum rate only"):
        evaluate("random", bound=True, objective="min_rate")


def test_it_joins_the_table_and_sees_the_true_channels():
    options = {"slots": 3, "workers": 1, "n_elements": 8, "bound": True}
    noisy, exact = (
        evaluate("random", csi_nmse=nmse, **options).set_index("method")["sum_rate"] for nmse in (0.5, 0)
    )
    assert noisy["bound"] == exact["bound"] > exact["bound-one-su"] > 0.9 * exact["joint"]
    assert exact["bound"] >= exact["joint"]
