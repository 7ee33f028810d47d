import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from torchrl.collectors import Collector
from torchrl.envs import GymEnv, GymWrapper, SerialEnv, check_env_specs

import star_env

SMALL = {"n_elements": 4, "episode_slots": 3}


def stock(mode, **keywords):
    return gym.make_vec("StarCR-v0", 2, "sync", {"autoreset_mode": mode}, **SMALL, **keywords)


VECTORS = {
    "native": lambda: GymWrapper(gym.make_vec("StarCR-v0", 2, autoreset_mode="Disabled", **SMALL)),
    "native, same step": lambda: GymWrapper(
        gym.make_vec("StarCR-v0", 2, autoreset_mode="SameStep", real_info=True, **SMALL)
    ),
    "stock": lambda: GymWrapper(stock(AutoresetMode.DISABLED)),
    "stock, same step": lambda: GymWrapper(stock(AutoresetMode.SAME_STEP, real_info=True)),
}


def assert_replays(rollout, seed, env_id="StarCR-v0", resets=1, **keywords):
    """TorchRL's record is what the plain environment gives for the same seed and actions."""
    env = gym.make(env_id, **keywords)
    observation, _ = env.reset(seed=seed)
    for step in rollout.unbind(0):
        np.testing.assert_array_equal(step["observation"], observation)
        observation, reward, terminated, truncated, _ = env.step(step["action"].numpy())
        after = step["next"]
        assert after["reward"].item() == pytest.approx(reward, rel=1e-6)
        assert (after["terminated"].item(), after["truncated"].item()) == (terminated, truncated)
        np.testing.assert_array_equal(after["observation"], observation)
        for _ in range(resets if terminated or truncated else 0):
            observation, _ = env.reset()


def seeded_rollout(env, seed):
    torch.manual_seed(0)
    return env.rollout(8, break_when_any_done=False, auto_reset=False, tensordict=env.reset(seed=seed))


@pytest.mark.parametrize("env_id", star_env.ENVIRONMENTS)
def test_each_id_plays_as_it_does_without_torchrl(env_id):
    env = GymEnv(env_id, episode_slots=3)
    check_env_specs(env)
    assert_replays(seeded_rollout(env, 5), 5, env_id, episode_slots=3)


@pytest.mark.parametrize("kind", VECTORS)
def test_vector_environments_play_as_single_ones_across_episodes(kind):
    envs = VECTORS[kind]()
    check_env_specs(envs)
    for row, rollout in enumerate(seeded_rollout(envs, 5).unbind(0)):
        # Where all episodes end at once, TorchRL resets them again after Gymnasium has.
        assert_replays(rollout, 5 + row, resets=2 if "same step" in kind else 1, **SMALL)
    envs.close()


def test_num_envs_gives_true_rewards_but_loses_each_last_observation_as_for_any_gymnasium_id():
    envs = GymEnv("star_env:StarCR-v0", num_envs=2, real_info=True, **SMALL)
    ours, plain = seeded_rollout(envs, 5)[0], gym.make("StarCR-v0", **SMALL)
    plain.reset(seed=5)
    for step in range(8):
        _, reward, _, truncated, _ = plain.step(ours["action"][step].numpy())
        assert ours["next", "reward"][step].item() == pytest.approx(reward, rel=1e-6)
        assert ours["next", "observation"][step].any() != truncated
        if truncated:
            plain.reset()
    theirs = GymEnv("Pendulum-v1", num_envs=2, max_episode_steps=3)
    assert not theirs.rollout(3)["next", "observation"][:, -1].any()
    envs.close()
    theirs.close()


@pytest.mark.parametrize("keywords", [{"objective": "qos"}, {"traffic": "packets"}, {"it_window": "episode"}])
def test_every_kind_of_info_gets_a_spec(keywords):
    check_env_specs(GymEnv("StarCR-v0", real_info=True, **SMALL, **keywords).auto_register_info_dict())


def test_infos_and_dict_observations_reach_a_collector():
    def make():
        return GymEnv("StarCR-v0", observation="dict", real_info=True, **SMALL).auto_register_info_dict()

    envs = SerialEnv(2, make)
    (batch,) = Collector(envs, envs.rand_action, frames_per_batch=16, total_frames=16)
    assert batch["sbs_ris"].shape == (2, 8, 4, 4, 2)
    np.testing.assert_allclose(batch["next", "sum_rate"], batch["next", "reward"][..., 0], rtol=1e-6)
    np.testing.assert_allclose(batch["next", "coefficients"].square().sum((2, 4)), 1.0)
