"""What every task offers, and what the five of the suite are there to show."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

from star_agents import StarVecEnv
from star_env.evaluation import Method, score_slots, summarise
from star_env.evaluation.reporting.summary import paired, ratio_interval

IDS = [f"StarCR-{name}-v0" for name in ("Easy", "Fair", "Tracking", "Budget", "Queue")]
IDS += [f"StarCR-{name}-v0" for name in ("Active", "Pilots", "Blind", "Sensing")]


@pytest.mark.parametrize("env_id", IDS)
def test_both_vector_environments_give_what_single_ones_give(env_id):
    keywords = {} if "Easy" in env_id else {"episode_slots": 3, "n_elements": 6}
    native, stock = (gym.make_vec(env_id, 5, mode, **keywords) for mode in ("vector_entry_point", "sync"))
    sb3, rng = StarVecEnv(env_id, 5, seed=7, **keywords), np.random.default_rng(0)
    np.testing.assert_array_equal(native.reset(seed=7)[0], stock.reset(seed=7)[0])
    sb3.reset()
    for step in range(9):
        actions = rng.uniform(-1, 1, native.action_space.shape).astype(np.float32)
        ours, theirs = native.step(actions), stock.step(actions)
        for mine, wanted in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(mine, wanted)
        assert ours[4].keys() == theirs[4].keys()
        if step < native.unwrapped.episode_slots:
            _, rewards, dones, infos = sb3.step(actions)
            np.testing.assert_allclose(rewards, ours[1], rtol=1e-6)
            assert [
                (done, info["TimeLimit.truncated"]) for done, info in zip(dones, infos, strict=True)
            ] == list(zip(ours[2] | ours[3], ours[3], strict=True))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("error")
def test_sb3_finds_nothing_to_warn_of(env_id):
    check_env(gym.make(env_id).unwrapped)


@pytest.mark.parametrize("env_id", IDS)
def test_it_renders_before_and_after_a_step(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(np.ones(env.action_space.shape))
    has_third_panel = not any(name in env_id for name in ("Easy", "Fair", "Tracking"))
    assert before.shape == env.render().shape == (400, 1480 if has_third_panel else 1120, 3)
    assert (before != env.render()).any()


@pytest.mark.slow
def test_stock_ppo_closes_most_of_the_gap_on_the_easy_task():
    model = PPO("MlpPolicy", gym.make("StarCR-Easy-v0"), seed=0).learn(50_000)
    learned, random, joint = summarise(score_slots([model, "random"], "easy-v0", slots=400, workers=1))[
        "reward"
    ]
    assert joint > 1.5 * random
    assert learned - random > 0.8 * (joint - random)


@pytest.mark.parametrize(("agent", "slots", "share"), [("fair", 100, 0.9), ("tracking", 256, 0.65)])
def test_the_shipped_agent_reaches_its_share(agent, slots, share):
    assert summarise(score_slots(agent, f"{agent}-v0", slots=slots, workers=1))["share"][0] > share


@pytest.mark.parametrize(("agent", "slots"), [("budget", 640), ("queue", 1920)])
@pytest.mark.slow
def test_the_scheduler_is_what_beats_joint(agent, slots):
    idle = Method(agent, "idle", {"scheduler": False})
    rows = score_slots([agent, idle], f"{agent}-v0", slots=slots, workers=1)
    assert rows["it_use"].max() <= 1 + 1e-9
    for other in ("idle", "joint"):
        own, theirs, _ = paired(*(rows[rows["method"] == name] for name in (agent, other)))
        assert ratio_interval(own, theirs)[1] > 1.0
