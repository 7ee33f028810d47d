"""A budget holds over the episode that is really played."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordEpisodeStatistics, TimeLimit

from star_baselines import JointSurface
from star_env import StarCREnv
from support import agents_or_skip

BUDGET, LIMIT_W = "StarCR-Budget-v0", 1e-12
MAKERS = {
    "make": lambda: gym.make(BUDGET, max_episode_steps=4),
    "by hand": lambda: TimeLimit(RecordEpisodeStatistics(TimeLimit(gym.make(BUDGET), 9)), 4),
    "no spec": lambda: TimeLimit(StarCREnv(n_elements=16, it_window="episode"), 4),
    "native": lambda: gym.make_vec(BUDGET, 1, max_episode_steps=4),
    "sync": lambda: gym.make_vec(BUDGET, 1, "sync", max_episode_steps=4),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_time_limit_shortens_the_budget(name):
    env, short = MAKERS[name](), gym.make(BUDGET, episode_slots=4)
    for seed in range(2):
        np.testing.assert_array_equal(env.reset(seed=seed)[0].ravel(), short.reset(seed=seed)[0])
        steps = [env.step(np.ones(env.action_space.shape)) for _ in range(4)]
        assert [np.sum(each[1]) for each in steps] == [short.step(np.ones(68))[1] for _ in range(4)]
        assert [np.all(each[2]) for each in steps] == [False, False, False, True]
        assert 0.9 < np.mean([each[4]["interference_w"] for each in steps], axis=0).max() / LIMIT_W <= 1


def test_it_follows_configure_and_is_of_no_concern_to_another_environment():
    envs = agents_or_skip().StarVecEnv(BUDGET, max_episode_steps=4)
    env = gym.make(BUDGET, max_episode_steps=4)
    for slots, played in ((64, 4), (2, 2)):
        for each in (envs, env.unwrapped):
            each.configure(episode_slots=slots)
        envs.reset()
        env.reset()
        assert envs.episode_slots == env.unwrapped.episode_slots == played

    class Rehearsing(gym.Wrapper):
        def reset(self, **keywords):
            other.reset()
            return super().reset(**keywords)

    other = StarCREnv(it_window="episode")
    TimeLimit(Rehearsing(gym.make(BUDGET)), 4).reset()
    assert other.episode_slots == 32


def test_a_scheduler_plans_for_the_shortened_budget():
    cut, short = (JointSurface(gym.make(BUDGET, **{x: 3})) for x in ("max_episode_steps", "episode_slots"))
    np.testing.assert_array_equal(cut.reset(seed=0)[0], short.reset(seed=0)[0])
    for _ in range(3):
        np.testing.assert_equal(cut.step(np.full(4, 0.1))[:3], short.step(np.full(4, 0.1))[:3])


def test_a_loop_that_cuts_episodes_itself_gets_one_warning():
    env = gym.make(BUDGET)
    with pytest.warns(UserWarning, match="episode_slots=2") as said:  # noqa: PT031
        for seed in range(8):
            env.reset(seed=seed)
            for _ in range(2):
                env.step(np.ones(68))
    assert len(said) == 1


def test_queues_play_the_same_slots_and_are_only_truncated():
    cut, whole = (gym.make("StarCR-Queue-v0", n_elements=4, max_episode_steps=each) for each in (5, None))
    cut.reset(seed=1)
    whole.reset(seed=1)
    for slot in range(5):
        ours, theirs = cut.step(np.ones(20)), whole.step(np.ones(20))
        np.testing.assert_array_equal(ours[0], theirs[0])
        assert ours[1:4] == (theirs[1], False, slot == 4)
