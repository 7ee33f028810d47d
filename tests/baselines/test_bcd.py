import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from star_baselines import Status, solve
from support import (
    SEEDS,
    SIZES,
    STILL_SURFACES,
    assert_feasible,
    assert_on_surface,
    assert_within_limits,
    random_problem,
    reference,
)


@pytest.mark.parametrize(("surface", "floor"), [("independent", 0.8), ("coupled", 0.65)])
@pytest.mark.slow
def test_the_papers_method_reaches_its_known_level_and_stalls_there(surface, floor):
    problems, expected = reference("default")
    solutions = [solve(problem, "bcd", surface) for problem in problems]
    for problem, solution in zip(problems, solutions, strict=True):
        assert_feasible(problem, solution, surface)
    assert (
        floor <= np.mean([each.sum_rate for each in solutions]) < 0.4 * expected[f"{surface}_sum_rate"].mean()
    )


@pytest.mark.parametrize("surface", ["independent", "coupled"])
@pytest.mark.slow
def test_prices_lift_it_to_the_joint_optimum(surface):
    problems = reference("default")[0][:12]
    priced, joint = (
        [solve(each, method, surface).sum_rate for each in problems] for method in ("bcd-priced", "joint")
    )
    assert np.mean(priced) >= 0.95 * np.mean(joint)


@pytest.mark.parametrize("surface", ["independent", "coupled"])
def test_it_keeps_what_a_good_start_gives(surface):
    for problem in reference("default")[0][:3]:
        best = solve(problem, "joint", surface)
        assert solve(problem, "bcd", surface, start=best).sum_rate >= best.sum_rate * (1 - 1e-9)
        bare = solve(problem, "bcd", surface, start=best.coefficients)
        assert bare.sum_rate >= bare.history["sum_rate"][0] * (1 - 1e-9) >= 0.995 * best.sum_rate


@pytest.mark.parametrize("surface", STILL_SURFACES)
@pytest.mark.parametrize("method", ["bcd", "bcd-priced"])
@pytest.mark.parametrize("sizes", [(7, 3, 1, 3, 2, 1), (1, 1, 0, 2, 1, 1)])
def test_every_scheme_improves_and_ends_feasible(surface, method, sizes):
    problem = random_problem(np.random.default_rng(1), sizes, 0.0, 5.0)
    solution = solve(problem, method, surface, max_iterations=4)
    assert_feasible(problem, solution, surface)
    assert solution.sum_rate > solution.history["sum_rate"][0]
    assert solution.status != Status.SOLVER_FAILED


@pytest.mark.slow
@settings(max_examples=30)
@given(SEEDS, SIZES, st.sampled_from(STILL_SURFACES), st.floats(-150, 200), st.floats(-150, 200))
def test_extreme_powers_never_raise_or_break_a_limit(seed, sizes, surface, snr_db, inr_db):
    problem = random_problem(np.random.default_rng(seed), sizes, snr_db, inr_db)
    for method, options in (("bcd", {"pdd_outer_iterations": 3}), ("bcd-priced", {})):
        solution = solve(problem, method, surface, max_iterations=2, **options)
        assert_on_surface(solution.coefficients, surface)
        assert_within_limits(problem, solution.coefficients, solution.beamformers)


def test_the_printed_sca_cannot_move_and_both_repairs_do():
    problem = random_problem(np.random.default_rng(0), (3, 2, 1, 2, 1, 1), 0.0, 0.0)
    start = solve(problem, "random")
    options = {
        "start": start,
        "max_iterations": 1,
        "solver": "SCS",
        "solver_options": {"eps": 1e-7, "max_iters": 20_000},
    }
    solutions = {form: solve(problem, "bcd", sca_form=form, **options) for form in ("printed", "sdp", "socp")}
    moved = {form: np.abs(each.coefficients - start.coefficients).max() for form, each in solutions.items()}
    assert solutions["printed"].status != Status.SOLVER_FAILED
    assert moved["printed"] < 0.01
    for form in ("sdp", "socp"):
        assert moved[form] > 0.3
        assert solutions[form].sum_rate > 1.1 * solutions["printed"].sum_rate


@pytest.mark.parametrize("surface", ["independent", "equal_split", "conventional", "mode_switching"])
def test_the_two_forms_agree_on_each_surface(surface):
    problem = random_problem(np.random.default_rng(2), (3, 2, 1, 2, 1, 1), 0.0, 0.0)
    start = solve(problem, "random", surface)
    lifted, cone = (
        solve(problem, "bcd", surface, start=start, sca_form=form, max_iterations=2)
        for form in ("sdp", "socp")
    )
    assert_feasible(problem, lifted, surface)
    assert lifted.sum_rate > 1.02 * start.sum_rate
    assert lifted.sum_rate == pytest.approx(cone.sum_rate, rel=0.02)


def test_pdd_closes_its_violation_and_its_phases_end_in_quadrature():
    history = solve(reference("default")[0][0], "bcd", "coupled", max_iterations=2).history
    assert history["violation"].shape == (3,)
    assert history["phase_differences"].shape == (3, 40)
    assert history["first_pdd_violation"][0] > 0.1 > 1e-3 > history["violation"].max()
    first, last = np.abs(np.cos(history["first_pdd_phase_differences"][[0, -1]]))
    assert np.median(first) > 0.1 > 0.01 > np.median(last)


@pytest.mark.parametrize(
    ("method", "surface"), [("bcd", "independent"), ("bcd", "coupled"), ("bcd-priced", "coupled")]
)
@pytest.mark.parametrize("good_solves", [0, 3])
def test_a_failing_solver_gives_the_best_point_so_far_and_says_so(monkeypatch, method, surface, good_solves):
    real, calls = cp.Problem.solve, []

    def failing(self, *args, **kwargs):
        calls.append(1)
        if len(calls) > good_solves:
            raise cp.SolverError("gave up")
        return real(self, *args, **kwargs)

    monkeypatch.setattr(cp.Problem, "solve", failing)
    problem = reference("default")[0][0]
    solution = solve(problem, method, surface)
    assert solution.status == Status.SOLVER_FAILED
    assert_feasible(problem, solution, surface)
    assert (solution.sum_rate > 1.01 * solution.history["sum_rate"][0]) == bool(good_solves)


def test_inaccurate_results_and_caps_are_reported():
    problem = reference("default")[0][0]
    cut_short = solve(problem, "bcd", solver_options={"max_iter": 3})
    assert cut_short.status == Status.SOLVER_INACCURATE
    assert_feasible(problem, cut_short, "independent")
    assert solve(problem, "bcd", max_iterations=1).status == Status.MAX_ITERATIONS
