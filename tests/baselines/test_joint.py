import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star_baselines import solve
from star_baselines.joint.discrete import _coordinate_search
from star_baselines.joint.optimiser import Candidate, LocalOptimiser
from star_baselines.joint.results import Result
from star_env import SURFACES, StarCREnv, get_objective, get_surface, load_problems
from star_env.model.decodings import sdma_table
from star_env.problems import Reward
from support import (
    REFERENCE_SETS,
    ROOT,
    SEEDS,
    SIZES,
    assert_feasible,
    random_problem,
    reference,
)

EXTERNAL = ROOT.parent / "shared" / "external" / "guo_fig4.npz"


@pytest.mark.parametrize("name", REFERENCE_SETS)
@pytest.mark.parametrize("surface", ["independent", "coupled"])
def test_it_reaches_the_best_known_rate_and_the_environment_pays_it(name, surface):
    problems, expected = reference(name)
    env, claimed, paid = StarCREnv(channels=problems, surface=surface), [], []
    env.reset(options={"slot": 0})
    for problem in problems:
        solution = solve(problem, "joint", surface)
        assert_feasible(problem, solution, surface)
        claimed.append(solution.sum_rate)
        paid.append(env.step(env.action_for(solution.coefficients))[1])
    assert np.mean(claimed) >= 0.995 * expected[f"{surface}_sum_rate"].mean()
    assert np.mean(paid) >= 0.995 * np.mean(claimed)


@pytest.mark.skipif(not EXTERNAL.exists(), reason="another group's data, which the project may not hold")
@pytest.mark.parametrize(("surface", "published_nats"), [("independent", 0.935), ("none", 0.581)])
def test_it_reaches_guo_et_als_published_rates(surface, published_nats):
    nats = np.log(2) * np.mean(
        [solve(problem, surface=surface).sum_rate for problem in load_problems(EXTERNAL)]
    )
    assert published_nats <= nats <= 1.05 * published_nats


@given(
    SEEDS,
    SIZES,
    st.sampled_from(list(SURFACES)),
    st.sampled_from([None, 1, 2]),
    st.floats(-100, 100),
    st.floats(-100, 100),
)
def test_every_solution_is_feasible(seed, sizes, surface, bits, snr_db, inr_db):
    problem = random_problem(np.random.default_rng(seed), sizes, snr_db, inr_db)
    for method, options in (("joint", {"restarts": 1, "iterations": 20}), ("random", {})):
        assert_feasible(
            problem, solve(problem, method, surface, seed, phase_bits=bits, **options), surface, bits
        )


def test_one_link_without_pus_gets_the_closed_form():
    problem = random_problem(np.random.default_rng(0), (12, 1, 0, 1, 1, 1))
    amplitude = np.abs(problem.sbs_su).sum() + np.abs(problem.ris_su.ravel() * problem.sbs_ris.ravel()).sum()
    assert solve(problem).sum_rate == pytest.approx(np.log2(1 + amplitude**2 / problem.noise_w[0]), rel=1e-5)


def test_a_larger_feasible_set_pays_more():
    mean = {
        name: np.mean([solve(p, surface=name).sum_rate for p in reference("default")[0][:8]])
        for name in SURFACES
    }
    assert mean["independent"] > mean["coupled"] > mean["equal_split_coupled"] > mean["none"]
    assert mean["independent"] > mean["equal_split"] > mean["equal_split_coupled"]
    assert mean["independent"] > mean["mode_switching"] > mean["conventional"] > mean["none"]


@pytest.mark.parametrize("surface", ["independent", "coupled"])
@pytest.mark.parametrize("bits", [1, 2, 3])
def test_discrete_phases_beat_rounding(surface, bits):
    env, rounded, searched = StarCREnv(surface=surface, phase_bits=bits), [], []
    for problem in reference("default")[0][:6]:
        for rates, phase_bits in ((rounded, None), (searched, bits)):
            env.reset(options={"problem": problem})
            solution = solve(problem, surface=surface, phase_bits=phase_bits)
            rates.append(env.step(env.action_for(solution.coefficients))[1])
    assert (np.array(searched) >= np.array(rounded) * 0.999).all()
    assert np.mean(searched) > 1.05 * np.mean(rounded)


def test_the_search_by_elements_improves_a_random_setting():
    problem, surface = random_problem(np.random.default_rng(0)), get_surface("coupled", 2)
    reward = Reward(surface, get_objective())
    start, goal = (
        Result.at(problem, reward, surface.sample(6, np.random.default_rng(1))),
        reward.objective.goal(2),
    )
    optimiser = LocalOptimiser(problem, reward, sdma_table(problem.sizes), surface, 1)
    v = optimiser.setting(
        _coordinate_search(optimiser, Candidate(optimiser.point_of(start, goal), goal)).point
    )
    assert problem.sum_rate(v, problem.best_beamformers(v)) > 1.05 * start.value


def test_many_sus_are_grouped_greedily_and_more_of_them_do_no_harm():
    problem = random_problem(np.random.default_rng(0), (8, 6, 1, 3, 1, 1))
    fewer = problem.replace(
        **{
            name: getattr(problem, name)[:3]
            for name in ("sbs_su", "ris_su", "su_side", "noise_w", "su_weight")
        }
    )
    assert solve(problem).sum_rate >= solve(fewer).sum_rate


@pytest.mark.parametrize("method", ["joint", "random", "bcd", "bcd-priced"])
def test_seeds_repeat_and_silent_channels_give_zero(method):
    problem = random_problem(np.random.default_rng(0))
    first, other, again = (solve(problem, method, seed=seed).coefficients for seed in (1, 2, 1))
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()
    silent = problem.replace(**{name: np.zeros(shape) for name, shape in problem.sizes.link_shapes.items()})
    assert solve(silent, method).sum_rate == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "jiont"}, "Did you mean 'joint'"),
        ({"surface": "flat"}, "surface must be one of"),
        ({"restart": 2}, "Did you mean 'restarts'"),
        ({"seed": -1}, "seed"),
        ({"method": "bcd", "max_iteration": 2}, "Did you mean 'max_iterations'"),
        ({"method": "bcd", "start": np.zeros((2, 3))}, r"start must have shape \(2, 40\)"),
        ({"method": "bcd", "solver": "nope"}, "solver must be one of"),
        ({"method": "bcd", "phase_bits": 2}, "continuous phases"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(reference("default")[0][0], **options)


def test_multipliers_that_swing_between_two_points_settle_at_the_better_one():
    """At a fixed exponent, rounding decides between 5.387 and 5.437 bit/s/Hz in this slot."""
    (problem,), rng = load_problems(ROOT / "tests" / "data" / "swinging.npz"), np.random.default_rng(0)
    for _ in range(12):
        nudged = problem.sbs_ris * (1 + 1e-14 * rng.standard_normal(problem.sbs_ris.shape))
        found = solve(problem.replace(sbs_ris=nudged))
        assert (found.status, found.value > 5.435) == ("converged", True)
