import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from support import random_actions


def queue_env(**keywords):
    env = gym.make("StarCR-Queue-v0", n_elements=4, **keywords).unwrapped
    return env, env.observation_space.layout.split(env.reset(seed=0)[0])


@pytest.mark.parametrize(("size", "deadline"), [(0.3, 6), (0.05, 3), (0.2, 1)])
def test_it_keeps_the_books_that_a_list_of_packets_would(size, deadline):
    env, parts = queue_env(
        packet_size=size, deadline_slots=deadline, arrival_probability=0.4, episode_slots=200
    )
    packets, totals = [[] for _ in range(4)], np.zeros(2)
    for action in random_actions(env, 200):
        for su, own in enumerate(packets):
            own += [[size, deadline]] * int(parts["queues"][su, -1])
            listed = {left: bits / size for bits, left in own}
            np.testing.assert_allclose(
                parts["queues"][su], [listed.get(i + 1, 0) for i in range(deadline)], atol=1e-6
            )
        np.testing.assert_array_equal(env.problem.su_weight, [len(own) > 0 for own in packets])
        observation, reward, _, _, info = env.step(action)
        parts, completed, expired = env.observation_space.layout.split(observation), np.zeros(4), np.zeros(4)
        for su, (own, bits) in enumerate(zip(packets, info["su_rates"], strict=True)):
            assert own or not (bits or info["beamformers"][:, su].any())
            while own and bits >= own[0][0]:
                bits, completed[su] = bits - own.pop(0)[0], completed[su] + 1
            own[:] = [[unsent - bits * (index == 0), left - 1] for index, (unsent, left) in enumerate(own)]
            if own and not own[0][1]:
                expired[su] = bool(own.pop(0))
        assert reward == completed.sum()
        assert info["sum_rate"] == pytest.approx(info["su_rates"].sum())
        np.testing.assert_array_equal([info["completed"], info["expired"]], [completed, expired])
        totals += completed.sum(), expired.sum()
    assert (totals > 10).all()


def test_packets_arrive_independently_at_their_rate():
    envs = gym.make_vec("StarCR-Queue-v0", 256, n_elements=1)
    observations = [envs.reset(seed=0)[0], *(envs.step(np.zeros((256, 8)))[0] for _ in range(63))]
    arrivals = envs.single_observation_space.layout.split(np.array(observations))["queues"][..., -1]
    assert stats.binomtest(int(arrivals.sum()), arrivals.size, 0.12).pvalue > 1e-3
    for axis in range(3):
        assert abs(np.corrcoef(arrivals.ravel(), np.roll(arrivals, 1, axis).ravel())[0, 1]) < 0.015


def test_priorities_are_the_weights_of_the_beamformer_solve():
    for favoured in range(4):
        env, _ = queue_env(arrival_probability=1.0)
        action, problem = (
            np.concatenate([np.ones(16), np.where(np.arange(4) == favoured, 1.0, -1.0)]),
            env.problem,
        )
        info = env.step(action)[4]
        weighted = problem.replace(su_weight=10.0 ** action[16:])
        np.testing.assert_allclose(
            info["beamformers"], weighted.best_beamformers(info["coefficients"]), atol=1e-12
        )
        assert info["su_rates"].argmax() == favoured


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [({"objective": "min_rate"}, "takes no objective"), ({"control": "joint"}, "priorities")],
)
def test_what_makes_no_sense_is_refused(keywords, reason):
    with pytest.raises(ValueError, match=reason):
        queue_env(**keywords)
