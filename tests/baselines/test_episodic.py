import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import DQN, PPO

from star_baselines import JointSurface, scheduled, solve
from star_baselines.episodic.clairvoyant import CLAIRVOYANT
from star_baselines.episodic.predicted import wiener_filters
from star_env import ENVIRONMENTS, Scenario, StarCREnv
from star_env.evaluation import Method, evaluate, score_slots
from star_env.model.slots import Slots
from support import started


def test_the_wiener_filter_is_as_good_as_the_least_squares_fit_to_the_channels_themselves():
    envs = [started(seed, **ENVIRONMENTS["StarCR-Tracking-v0"]) for seed in range(48)]
    known = np.array([Slots.pack(env.observed_history).links for env in envs])
    truth = np.array([env.problem.slots.links[0] for env in envs])
    errors = (wiener_filters(envs[0].scenario) * known).sum(axis=1) - truth
    for kind in np.split(np.arange(688), [48, 208]):
        scale = np.abs(truth[:, kind]).mean(axis=1, keepdims=True)
        design, target = (
            (known[..., kind] / scale[..., None]).swapaxes(1, 2).reshape(-1, 8),
            truth[:, kind] / scale,
        )
        best = np.linalg.lstsq(design, target.ravel())[1][0]
        assert 0.9 * best < np.sum(np.abs(errors[:, kind] / scale) ** 2) < 1.1 * best
    still = Scenario(speed_mps=20.0, csi_delay_slots=2, csi_history=3, ris_rician_factor=0.0)
    np.testing.assert_allclose(wiener_filters(still).T, [[0.7627**2, 0, 0]] * 688, atol=2e-3)


def test_prediction_wins_back_most_of_what_stale_estimates_lose():
    predicted, stale, _ = evaluate("joint-predicted", "tracking-v0", slots=64, episode_slots=8, workers=1)[
        "share"
    ]
    assert stale < 0.45 < 0.65 < predicted < 1


def test_foresight_beats_even_spending_within_the_budget():
    table = evaluate("clairvoyant", "budget-v0", slots=48, episode_slots=12, workers=1)
    assert table["share_low"][0] > 1.0
    assert table["worst_it_use"].max() <= 1.0
    assert not table["failures"].any()


@pytest.mark.parametrize("n_pu", [2, 4])
def test_following_the_prices_beats_even_spending_within_the_budget(n_pu):
    table = evaluate("price-rule", "budget-v0", slots=192, n_elements=8, n_pu=n_pu, workers=1)
    assert table["share"][0] > 1.01
    assert table["worst_it_use"].max() <= 1.0
    assert not table["failures"].any()


def test_each_queue_rule_serves_whom_it_should():
    env = gym.make("StarCR-Queue-v0", n_elements=16).unwrapped
    observation = env.reset(seed=0)[0]
    queues = env.observation_space.layout.split(observation)["queues"]
    queues[:] = [[1, 0, 0, 0, 0, 0], [0, 0, 0, 1, 1, 1], [0, 0.01, 0, 0, 0, 0], [0, 0, 0, 0, 0, 0]]
    env._problems[False] = env.problem.replace(su_weight=[1, 1, 1, 0])
    for name, first in (("earliest-deadline", 0), ("max-weight", 1), ("deadline-index", 2)):
        priorities = Method(name).bind(env)(observation, 0)[-4:]
        assert np.flatnonzero(priorities == 1).tolist() == [first]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("clairvoyant", "it_window='episode'"),
        ("price-rule", "it_window='episode'"),
        ("max-weight", "traffic='packets'"),
        ("joint-predicted", "speed_mps"),
    ],
)
def test_they_refuse_other_tasks(name, reason):
    with pytest.raises(ValueError, match=reason):
        evaluate(name, slots=1, workers=1)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("task", ["Budget", "Queue"])
def test_the_wrapper_is_an_environment_in_which_zero_is_joint(task, discrete):
    keywords = {"episode_slots": 8, "n_elements": 8} | (
        {"arrival_probability": 0.5} if task == "Queue" else {}
    )
    env = JointSurface(gym.make(f"StarCR-{task}-v0", **keywords), discrete)
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    best, earned = 0.0, 0.0
    for _ in range(8):
        best += solve(env.unwrapped.problem).sum_rate
        earned += env.step(0 if discrete else np.zeros(4))[4]["sum_rate"]
    assert earned == pytest.approx(best, rel=0.02)
    with pytest.raises((ValueError, TypeError), match="action must"):
        env.step(9)


def test_a_choice_in_the_wrapper_gets_the_surface_that_suits_it():
    env = JointSurface(gym.make("StarCR-Queue-v0", arrival_probability=1.0), discrete=True)
    for choice in range(4):
        rates = 4.0 * env.reset(seed=0)[0].reshape(4, 8)[:, 1]
        assert (np.diff(rates) < 0).all()
        assert env.step(choice)[4]["su_rates"].max() == pytest.approx(rates[choice], rel=0.01)
    env = JointSurface(gym.make("StarCR-Budget-v0"))
    env.reset(seed=0)
    problem, info = env.unwrapped.problem, env.step([0.5, -0.5, 0.0, 1.0])[4]
    assert info["sum_rate"] == pytest.approx(
        solve(problem.replace(it_limit_w=info["it_limit_w"])).sum_rate, rel=0.01
    )
    with pytest.raises(ValueError, match="has neither"):
        JointSurface(gym.make("StarCR-v0"))


@pytest.mark.parametrize(("algorithm", "task"), [(PPO, "budget"), (DQN, "queue")])
def test_stock_agents_train_in_the_wrapper_and_are_scored_on_the_task(algorithm, task):
    env = JointSurface(gym.make(f"StarCR-{task.title()}-v0", n_elements=8), discrete=algorithm is DQN)
    model = algorithm("MlpPolicy", env, seed=0, **({"n_steps": 64} if algorithm is PPO else {})).learn(64)
    table = evaluate({"learned": scheduled(model)}, f"{task}-v0", slots=64, n_elements=8, workers=1)
    assert not table["failures"].any()
    assert table["sum_rate"][0] > 0.5 * table["sum_rate"][1]


def test_a_scheduled_policy_keeps_its_state_through_each_episode():
    class SpendsAtFirst:
        action_space = gym.spaces.Box(-1, 1, (4,))

        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            assert deterministic
            assert episode_start[0] == (state is None)
            return np.full(4, 0.0 if state is None else -1.0), "begun"

    class Even:
        action_space = SpendsAtFirst.action_space

        def predict(self, observation, deterministic):
            return np.zeros(4), None

    methods = {"first": scheduled(SpendsAtFirst()), "even": scheduled(Even())}
    rows = score_slots(
        methods, "budget-v0", slots=8, episode_slots=4, n_elements=4, workers=1, add_joint=False
    )
    first, even = rows["reward"].to_numpy().reshape(2, 2, 4)
    assert (first[:, 0] == even[:, 0]).all()
    assert (first[:, 1] < 0.5 * even[:, 1]).all()


def test_a_baseline_with_conditions_pickles():
    copy = pickle.loads(pickle.dumps(CLAIRVOYANT))
    with pytest.raises(ValueError, match="plans for the sum rate"):
        copy.for_environment(StarCREnv(it_window="episode", objective="min_rate"))
