"""CleanRL is a set of scripts, not a library to import. They share this stack of Gymnasium's wrappers."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import star_env


def stacked(env_id, **keywords):
    env = wrappers.RecordEpisodeStatistics(wrappers.FlattenObservation(gym.make(env_id, **keywords)))
    env = wrappers.NormalizeObservation(wrappers.ClipAction(env))
    env = wrappers.TransformObservation(env, lambda x: np.clip(x, -10, 10), env.observation_space)
    return wrappers.TransformReward(wrappers.NormalizeReward(env), lambda reward: np.clip(reward, -10, 10))


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*((each, {}) for each in star_env.ENVIRONMENTS), ("StarCR-v0", {"observation": "dict"})],
)
def test_the_stack_logs_the_plain_environments_returns(env_id, keywords):
    envs = gym.vector.SyncVectorEnv(
        [lambda: stacked(env_id, episode_slots=3, **keywords)] * 2, autoreset_mode="SameStep"
    )
    assert isinstance(envs.single_action_space, gym.spaces.Box)
    plain, rng = gym.make(env_id, episode_slots=3, **keywords), np.random.default_rng(0)
    envs.reset(seed=0)
    plain.reset(seed=1)
    for _ in range(3):
        total = 0.0
        for actions in rng.normal(size=(3, *envs.action_space.shape)):
            observations, rewards, _, _, infos = envs.step(actions)
            assert np.isfinite(observations).all()
            assert np.isfinite(rewards).all()
            total += plain.step(actions[1].clip(-1, 1))[1]
        assert infos["final_info"]["episode"]["r"][1] == pytest.approx(total)
        plain.reset()


def test_its_video_wrapper_records_an_episode(tmp_path):
    env = wrappers.RecordVideo(
        gym.make("StarCR-v0", render_mode="rgb_array", episode_slots=2), tmp_path / "videos"
    )
    env.reset(seed=0)
    for _ in range(2):
        env.step(np.ones(160))
    env.close()
    assert [each.stat().st_size > 10_000 for each in tmp_path.glob("videos/*.mp4")] == [True]
