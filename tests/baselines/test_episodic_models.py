"""The baselines for tasks with memory, under another access and with eavesdroppers."""

import gymnasium as gym
import numpy as np
import pytest

from star_baselines import JointSurface, solve
from star_baselines.episodic.predicted import wiener_filters
from star_env import Access, Scenario
from star_env.evaluation import evaluate
from star_env.model.access import get_access
from star_env.problems.problem import problems_in
from star_env.scheduling.planner import slots_of
from star_env.scheduling.prices import priced_sum_rate
from support import started

SMALL = {"n_elements": 4, "n_su": 2, "n_pu": 2, "sbs_antennas": 2, "pbs_interference": "none"}
MODELS = [{"access": "rsma"}, {"n_eve": 1}, {"access": Access([[0], [0, 1]]), "n_eve": 1}]


def test_a_frame_gives_the_eavesdroppers_back():
    env = started(**SMALL, n_eve=2, eve_antennas=3, eve_side=[1, 0])
    observation, layout = env.reset(seed=0)[0], env.blueprint.observations
    seen = problems_in(slots_of(layout, observation[None]), layout.sizes)[0]
    true, found = (solve(each, "random") for each in (env.problem, seen))
    assert found.info["eve_rates"].max() > 0
    np.testing.assert_allclose(found.info["eve_rates"], true.info["eve_rates"], rtol=1e-2, atol=1e-6)


@pytest.mark.parametrize("model", MODELS)
def test_a_price_is_the_slope_of_the_rate(model):
    problem, scheme = started(**SMALL, **model).problem, get_access(model.get("access", "sdma"))
    coefficients = solve(problem, "random").coefficients[None]

    def priced(log_factors):
        slots = problem.replace(it_limit_w=problem.it_limit_w * np.exp(log_factors)).slots
        return priced_sum_rate(problem.sizes, slots, coefficients, scheme)

    slopes = [
        np.log(2) * (priced(step).sum_rate - priced(-step).sum_rate)[0] / 0.1 for step in 0.05 * np.eye(2)
    ]
    assert max(slopes) > 0.05
    np.testing.assert_allclose(priced(0.0).prices[0], slopes, atol=0.05 * max(slopes))


@pytest.mark.parametrize("model", MODELS[::2])
def test_the_short_observations_tell_the_rates_of_the_model(model):
    env = JointSurface(gym.make("StarCR-Budget-v0", **SMALL, **model))
    rate = np.exp(env.reset(seed=0)[0][0]) - 0.05
    assert env.step(np.zeros(2))[1] == pytest.approx(rate, rel=0.01)
    env = JointSurface(gym.make("StarCR-Queue-v0", **SMALL, **model, arrival_probability=1.0), discrete=True)
    rate = 4.0 * env.reset(seed=0)[0][1]
    assert env.step(0)[4]["su_rates"].max() == pytest.approx(rate, rel=0.02)


@pytest.mark.parametrize(
    ("methods", "test_set", "keywords"),
    [
        (["clairvoyant", "price-rule"], "budget-v0", {}),
        (["deadline-index"], "queue-v0", {"arrival_probability": 1.0, "packet_size": 0.1}),
        (["joint-predicted"], "tracking-v0", {}),
    ],
)
def test_each_plays_within_the_limits(methods, test_set, keywords):
    keywords = SMALL | MODELS[2] | keywords
    table = evaluate(methods, test_set, slots=2, episode_slots=2, workers=1, add_joint=False, **keywords)
    assert not table["failures"].any()
    assert table["reward"].min() > 0
    assert table["worst_it_use"].max() <= 1 + 1e-9


def test_an_eavesdropper_is_predicted_as_a_user_is():
    scenario = Scenario(speed_mps=5.0, csi_delay_slots=1, csi_history=3, n_eve=2, eve_antennas=2)
    slots = started(n_eve=2, eve_antennas=2).problem.slots
    filters = slots._replace(links=wiener_filters(scenario)).fields(0, scenario.sizes)
    for link in ("sbs", "ris"):
        np.testing.assert_array_equal(filters[f"{link}_eve"], filters[f"{link}_su"])
    assert filters["sbs_eve"].flat[0] != filters["ris_eve"].flat[0]
