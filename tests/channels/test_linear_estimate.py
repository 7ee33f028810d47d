"""The linear estimate of the links from pilots."""

import numpy as np
import pytest

from star_env import StarCREnv
from star_env.channels import linear_estimate
from star_env.channels.linear_estimate import nearest_links, paths_of, sensing_matrix
from star_env.evaluation.slot_sets import TEST_SEED
from support import random_problem, started

SMALL = {"observation": "pilots", "n_elements": 6, "n_pu": 1, "sbs_antennas": 2}


def paths(problem):
    return paths_of(problem.sizes, problem.slots.links, slice(0, problem.sizes.n_rows))[0]


def error_of(env, episodes=40):
    """The estimates' squared error over the paths' power."""
    totals = np.zeros(2)
    for seed in range(TEST_SEED, TEST_SEED + episodes):
        env.reset(seed=seed)
        truth = paths(env.problem)
        totals += [np.sum(np.abs(each) ** 2) for each in (paths(env.observed_problem) - truth, truth)]
    return totals[0] / totals[1]


def test_it_is_the_best_affine_function_of_a_users_pilots():
    blueprint = StarCREnv(**SMALL, pilot_patterns=3, pilot_power_dbm=5.0).blueprint
    (training,), rng = blueprint.training_slots(8192), np.random.default_rng(0)
    truth, sides = paths_of(blueprint.sizes, training.links, slice(2, 4)), training.sides[0]
    noise = 10 ** (-105 / 20) * rng.standard_normal((8192, 4, 3, 2)) @ [1, 1j] / np.sqrt(2)
    measured = truth @ sensing_matrix(blueprint.pilot_patterns, sides[1]).T + noise
    inputs = np.column_stack([1e5 * measured.reshape(8192, -1), np.ones(8192)])
    fitted = inputs[:20] @ np.linalg.lstsq(inputs, truth.reshape(8192, -1), rcond=None)[0]
    ours = [
        blueprint.estimator.paths(np.tile(each.reshape(2, 2, 3), (3, 1, 1)), sides) for each in measured[:20]
    ]
    assert np.linalg.norm(np.array(ours)[:, 2:4].reshape(20, -1) - fitted) < 0.06 * np.linalg.norm(fitted)


def test_a_product_of_two_links_is_its_own_nearest():
    problem = random_problem(np.random.default_rng(0))
    sizes, truth = problem.sizes, paths(problem)
    links = nearest_links(sizes, truth.reshape(sizes.n_rows, sizes.sbs_antennas, -1), problem.slots.unit_w[0])
    np.testing.assert_allclose(paths_of(sizes, links[None], slice(0, sizes.n_rows))[0], truth, atol=1e-12)


def test_it_improves_with_patterns_and_with_the_entries_that_it_takes_together(monkeypatch):
    keywords = SMALL | {"user_area_m": ((-10, 10), (20, 40)), "pilot_power_dbm": 160.0}  # Sides are drawn.
    none, few, enough = (error_of(StarCREnv(**keywords, pilot_patterns=count)) for count in (0, 3, 7))
    monkeypatch.setattr(linear_estimate, "SAMPLES_PER_MEASUREMENT", 10**9)
    assert none > error_of(StarCREnv(**keywords, pilot_patterns=3)) > few > 0.01
    assert enough < 1e-9


def test_given_channels_lend_it_no_statistics():
    problems = [random_problem(np.random.default_rng(seed)) for seed in range(3)]
    keywords = {"observation": "pilots", "pilot_patterns": 3}
    estimates = []
    for channels in (problems, problems[:1]):
        env = StarCREnv(channels=channels, **keywords)
        env.reset(seed=0, options={"slot": 0})
        estimates.append(paths(env.observed_problem))
        assert error_of(env, 5) > 0.1
    np.testing.assert_allclose(*estimates, atol=1e-3 * np.abs(estimates[0]).max())
    assert error_of(StarCREnv(channels=problems, **keywords | {"pilot_patterns": 8}), 5) < 1e-6
    assert error_of(StarCREnv(channels=problems, **keywords | {"pilot_patterns": 0}), 1) == 1.0


def test_the_frozen_slot_is_not_among_the_samples():
    env = started(**SMALL, frozen_seed=3)
    assert not (env.blueprint.training_slots(64)[0].links == env.problem.slots.links).any()


def test_a_step_fits_nothing_and_a_channel_model_gives_the_statistics():
    problem, runs = random_problem(np.random.default_rng(0)), []

    def always(rng):
        runs.append(rng)
        yield problem

    env = started(channel_model=always, observation="pilots", pilot_patterns=1, episode_slots=1)
    env.step(np.ones(24))
    assert len(runs) == 2
    assert error_of(env, 1) == pytest.approx(0.0, abs=1e-12)
