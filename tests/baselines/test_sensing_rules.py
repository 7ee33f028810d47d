"""The baselines and the wrapper for sensing; and for every ledger, other surfaces and pilots."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN
from stable_baselines3.common.env_checker import check_env

from star_baselines import JointSurface, scheduled
from star_baselines.episodic.sensing_rules import best_bet, filtered
from star_env import Scenario
from star_env.evaluation import score_slots
from star_env.ledgers.sensing import subsets
from star_env.model.access import SDMA
from star_env.scheduling.lifts import RATE_UNIT, READINGS
from star_env.scheduling.prices import priced_sum_rate
from support import started

ID = "StarCR-Sensing-v0"
SMALL = {"n_elements": 4, "n_su": 2, "n_pu": 2, "sbs_antennas": 2, "pbs_interference": "none"}
ACTIVE = {"amplifier_gain_db": 20, "surface_noise_dbm": -70, "surface_power_dbm": -25}
SEVERAL, PILOTS = {"ris_positions_m": [(0, 30), (20, 35)]}, {"observation": "pilots", "pilot_overhead": 0.01}


def rewards(methods, test_set="sensing-v0", column="reward", **keywords):
    rows = score_slots(methods, test_set, workers=1, add_joint=False, **SMALL | keywords)
    assert (rows["status"] != "failed").all(), rows["error"].dropna().iloc[0]
    return [own[column].to_numpy() for _, own in rows.groupby("method", sort=False)]


def test_the_filter_is_the_posterior_over_all_paths():
    scenario = Scenario(pu_stay_probability=0.9, detection_probability=0.7, false_alarm_probability=0.1)
    readings, belief = np.array([1, 1, 0, 1, 0], bool), 0.5
    for each in readings:
        belief = filtered(scenario, belief, each)
    paths = np.array(list(itertools.product([False, True], repeat=5)))
    sensed_on = np.where(paths, 0.7, 0.1)
    chances = np.where(paths[:, 1:] == paths[:, :-1], 0.9, 0.1).prod(axis=1)
    chances *= np.where(readings, sensed_on, 1 - sensed_on).prod(axis=1)
    assert belief == pytest.approx(chances[paths[:, -1]].sum() / chances.sum())


def test_the_search_finds_the_best_set_and_tries_few():
    rng, sets, tried = np.random.default_rng(0), subsets(4), []
    for _ in range(200):
        chances, gains = rng.beta(0.4, 0.4, 4), rng.uniform(0, 3, 4) * (rng.random(4) < 0.8)

        def earned(lifted, gains=gains):
            tried.append(lifted)
            return 2.0 + (gains @ lifted) ** 1.2, lifted & (gains > 0)

        def mean(lifted, chances=chances, gains=gains):
            safe = (1 - chances[lifted & (gains > 0)]).prod()
            return safe * (2.0 + (gains @ lifted) ** 1.2) - (1 - safe) * 5.0

        assert mean(best_bet(chances, 5.0, earned)) == pytest.approx(max(map(mean, sets)))
    assert len(tried) < 200 * len(sets) / 2


def test_with_perfect_sensing_both_earn_what_joint_does_on_the_truth():
    perfect = {"detection_probability": 1, "false_alarm_probability": 0, "collision_cost": 100}
    *own, truth = rewards(["memoryless", "belief", "joint@truth"], slots=16, episode_slots=4, **perfect)
    np.testing.assert_allclose(own, [truth, truth], rtol=0.02)


@pytest.mark.slow
def test_memory_pays_where_the_states_last():
    keywords = {"pu_stay_probability": 1, "episode_slots": 16, "collision_cost": 20}
    memoryless, belief = rewards(["memoryless", "belief"], slots=96, **keywords)
    np.testing.assert_array_equal(memoryless[::16], belief[::16])
    assert belief.mean() > memoryless.mean() + 0.5


@pytest.mark.parametrize(
    ("method", "keywords", "reason"),
    [
        ("belief", {"pu_activity": "always"}, "needs pu_activity='markov'"),
        ("belief", {"traffic": "packets"}, "traffic='packets'"),
        ("memoryless", {"n_pu": 13}, "n_pu may be at most 12"),
        ("joint-predicted", PILOTS | {"speed_mps": 3}, "observation='pilots'"),
        ("joint-predicted", SEVERAL | {"speed_mps": 3}, "ris_positions_m"),
    ],
)
def test_a_baseline_that_does_not_fit_says_why(method, keywords, reason):
    with pytest.raises(ValueError, match=reason):
        rewards([method], slots=64, **keywords)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [({"n_pu": 7}, "n_pu may be at most 6"), (PILOTS, "got 'pilots'"), ({"traffic": "packets"}, "both")],
)
def test_a_wrapper_that_does_not_fit_says_why(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        JointSurface(gym.make(ID, **keywords))


@pytest.mark.parametrize("keywords", [{}, SEVERAL, pytest.param(ACTIVE, marks=pytest.mark.slow)])
def test_the_short_observation_tells_each_choices_rate_and_the_last_readings(keywords):
    inner = gym.make(ID, **SMALL, **keywords, detection_probability=1, false_alarm_probability=0)
    discrete, box = JointSurface(inner, discrete=True), JointSurface(inner)
    for env, choices in ((discrete, range(4)), (box, [[0, -1], [0.1, 0], [-1, 1], [1, 1]])):
        short, readings = env.reset(seed=1)[0], []
        for index, choice in enumerate(choices):
            after, *_, info = env.step(choice)
            readings.insert(0, 2.0 * info["pu_on"] - 1.0)
            assert info["pu_lifted"].tolist() == [index % 2, index // 2]
            assert info["sum_rate"] == pytest.approx(RATE_UNIT * (short[index] + 1), rel=0.01)
            np.testing.assert_array_equal(short[4:], np.r_[*readings, np.zeros(2 * (READINGS - index - 1))])
            short = after


def test_a_model_is_scored_on_the_observations_that_it_was_trained_on():
    env = JointSurface(gym.make(ID, **SMALL, episode_slots=3), discrete=True)
    check_env(env)
    model, earned = DQN("MlpPolicy", env, buffer_size=10, seed=0), []
    for episode in range(3):
        short = env.reset(seed=2**41 + episode)[0]
        for _ in range(3):
            short, reward, *_ = env.step(model.predict(short, deterministic=True)[0])
            earned.append(reward)
    np.testing.assert_allclose(rewards([scheduled(model)], slots=9, episode_slots=3)[0], earned)


def test_a_price_on_an_active_surface_is_the_slope_of_the_rate():
    env = started(**SMALL, **ACTIVE | {"surface_noise_dbm": -50, "surface_power_dbm": 0})
    problem, amplifier = env.problem, env.scenario.amplifier
    turned_down = env.step(np.ones(16))[4]["coefficients"]
    coefficients = 0.8 * turned_down[None]  # Their noise takes a third of a limit.

    def priced(log_factors):
        slots = problem.replace(it_limit_w=problem.it_limit_w * np.exp(log_factors)).slots
        return priced_sum_rate(problem.sizes, slots, coefficients, SDMA, amplifier=amplifier)

    slopes = [np.log(2) * (priced(x).sum_rate - priced(-x).sum_rate)[0] / 0.1 for x in 0.05 * np.eye(2)]
    assert max(slopes) > 0.05
    np.testing.assert_allclose(priced(0.0).prices[0], slopes, atol=0.03 * max(slopes))
    env.reset(seed=0)
    info = env.step(env.action_for(coefficients[0]))[4]
    np.testing.assert_allclose(priced(0.0).interference_w[0], info["interference_w"], rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [ACTIVE, SEVERAL, PILOTS])
def test_the_baselines_of_every_ledger_beat_a_random_surface(keywords):
    budget = ["clairvoyant"] if keywords is PILOTS else ["clairvoyant", "price-rule"]
    for test_set, methods, own in (
        ("budget-v0", budget, {}),
        ("queue-v0", ["max-weight"], {"arrival_probability": 1}),
        ("sensing-v0", ["belief"], {"detection_probability": 1, "false_alarm_probability": 0}),
    ):
        *found, random = rewards(
            [*methods, "random"], test_set, "sum_rate", slots=4, episode_slots=4, **keywords, **own
        )
        assert np.sum(found, axis=1).min() > random.sum() > 0, test_set
    busy = {"arrival_probability": 1, "packet_size": 2, "episode_slots": 4}
    assert rewards(["deadline-index"], "queue-v0", slots=4, **keywords, **busy)[0].min() >= 1


@pytest.mark.parametrize("keywords", [SEVERAL, pytest.param(ACTIVE, marks=pytest.mark.slow)])
def test_the_other_short_observations_tell_the_rates(keywords):
    env = JointSurface(gym.make("StarCR-Budget-v0", **SMALL, **keywords))
    rate = np.exp(env.reset(seed=0)[0][0]) - 0.05
    assert env.step(np.zeros(2))[1] == pytest.approx(rate, rel=0.01)
    env = JointSurface(gym.make("StarCR-Queue-v0", **SMALL, **keywords, arrival_probability=1), discrete=True)
    rate = env.reset(seed=0)[0][1] / 2 * 8
    assert env.step(0)[4]["su_rates"].max() == pytest.approx(rate, rel=0.02)
