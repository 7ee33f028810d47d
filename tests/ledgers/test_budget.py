import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given
from hypothesis import strategies as st

from star_env import StarCREnv
from support import SEEDS, random_actions, started

PEAK = 10**1.2


def budget_env(**keywords):
    env = gym.make("StarCR-Budget-v0", **keywords).unwrapped
    return env, env.reset(seed=0)[0]


@given(
    SEEDS,
    st.integers(1, 12),
    st.sampled_from([0.0, 12.0, 40.0]),
    st.sampled_from(
        [
            {},
            {"control": "joint"},
            {"surface": "time_switching"},
            {"speed_mps": 30.0},
            {"traffic": "packets", "arrival_probability": 0.9},
        ]
    ),
    st.sampled_from(["any", "greedy", "huge", "late"]),
    st.floats(-130, -60),
)
def test_no_actions_overdraw_a_budget(seed, slots, peak_db, keywords, spending, limit_dbm):
    rng = np.random.default_rng(seed)
    env = StarCREnv(
        n_elements=4,
        it_window="episode",
        episode_slots=slots,
        it_peak_db=peak_db,
        it_limit_dbm=limit_dbm,
        **keywords,
    )
    env.reset(seed=seed)
    spent, limit_w = np.zeros(4), 10 ** (limit_dbm / 10 - 3)
    for slot in range(slots):
        action = rng.uniform(-1, 1, env.action_space.shape)
        extras = action[-env.blueprint.actions.extra_length :]
        extras[:] = {"any": extras, "greedy": 1, "huge": 1e30, "late": 1 if slot > slots / 2 else -1}[
            spending
        ]
        observation, reward, terminated, truncated, info = env.step(action)
        spent += info.get("mean_interference_w", info["interference_w"]) / limit_w
        assert np.isfinite(reward)
        assert observation in env.observation_space
        assert (info["interference_w"] <= limit_w * 10 ** (peak_db / 10)).all()
        assert (terminated, truncated) == (slot == slots - 1, False)
    assert (spent <= slots).all()
    np.testing.assert_allclose(info["budget_used"], spent / slots, rtol=1e-9, atol=1e-12)
    with pytest.raises(ResetNeeded, match="budget"):
        env.step(action)


def test_zero_is_an_even_share_of_what_is_left_and_the_observation_tells_it():
    env, observation = budget_env()
    left = np.full(4, 32.0)
    for to_go, action in zip(range(32, 0, -1), random_actions(env, 32), strict=True):
        parts, even_w = (
            env.observation_space.layout.split(observation),
            1e-12 * np.minimum(left / to_go, PEAK),
        )
        np.testing.assert_allclose(parts["budget_left"], left / 32, rtol=1e-6)
        assert parts["slots_left"] == to_go / 32
        np.testing.assert_allclose(env.problem.it_limit_w, even_w, rtol=1e-6)
        action[-4:] = [0.0, 0.0, -0.5, 0.1]
        wanted_w = 1e-12 * np.minimum(
            left / to_go * PEAK ** action[-4:].astype(float), np.minimum(left, PEAK)
        )
        problem = env.problem.replace(it_limit_w=wanted_w)
        observation, reward, _, _, info = env.step(action)
        np.testing.assert_allclose(info["it_limit_w"], wanted_w, rtol=1e-5)
        assert reward == pytest.approx(
            problem.sum_rate(info["coefficients"], problem.best_beamformers(info["coefficients"])), rel=1e-3
        )
        left -= info["interference_w"] / 1e-12


def test_the_future_is_what_comes_and_looking_changes_nothing():
    for keywords in ({}, {"fading": "clarke", "speed_mps": 5}):
        env, _ = budget_env(episode_slots=5, **keywords)
        plain = started(n_elements=16, episode_slots=5, **keywords)
        for ahead in env.future_problems:
            assert ahead == plain.problem
            np.testing.assert_array_equal(env.problem.ris_pu, ahead.ris_pu)
            env.step(np.ones(68))
            plain.step(np.ones(64))


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [({"n_pu": 0}, "no PUs"), ({"control": "joint", "constraint": "cost"}, "overdrawn")],
)
def test_what_makes_no_sense_is_refused(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        budget_env(**keywords)


def test_time_switching_is_charged_the_mean_over_its_periods():
    env = gym.make("StarCR-Budget-v0", n_elements=8, surface="time_switching", episode_slots=6).unwrapped
    env.reset(seed=0)
    shares, got_w = np.array([0.9, 0.1]), np.zeros(4)
    for _ in range(6):
        slot = env.problem
        info = env.step(env.action_for(np.sqrt(shares)[:, None] * np.ones((2, 8))))[4]
        for side, share in enumerate(shares):
            channels = slot.sbs_pu + (slot.pu_side == side)[:, None, None] * slot.ris_pu @ slot.sbs_ris
            received = channels @ (info["beamformers"] * (slot.su_side == side))
            got_w += share * np.square(np.abs(received)).sum(axis=(1, 2))
    np.testing.assert_allclose(info["budget_used"], got_w / 6e-12, rtol=1e-5)
    assert info["budget_used"].max() <= 1
