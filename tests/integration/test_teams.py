"""The PettingZoo environment through SuperSuit and TorchRL."""

import numpy as np
import pytest
import supersuit
from torchrl.envs import PettingZooWrapper, check_env_specs

import star_env

TWO = {"n_elements": 4, "episode_slots": 2, "ris_positions_m": [(0, 30), (6, 33)]}


def for_sb3(env, count):
    agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(agents, count, base_class="stable_baselines3")


@pytest.mark.parametrize("real_info", [False, True])
@pytest.mark.parametrize(
    ("keywords", "is_truncated"), [({"control": "joint"}, True), ({"it_window": "episode"}, False)]
)
def test_padded_agents_get_the_last_info_and_tell_a_truncation_from_an_end(keywords, is_truncated, real_info):
    env = star_env.parallel_env("StarCR-v0", real_info=real_info, **TWO, **keywords)
    copies = for_sb3(supersuit.pad_action_space_v0(supersuit.pad_observations_v0(env)), 1)
    copies.venv.reset(seed=0)
    env.reset(seed=0)
    for slot in range(2):
        _, rewards, dones, infos = copies.step(np.ones((3, 16), np.float32))
        paid = env.step({name: np.ones(env.action_space(name).shape) for name in env.agents})[1]["sbs"]
        assert [*rewards, *(each["sum_rate"] for each in infos)] == pytest.approx([paid] * 6)
        assert dones.tolist() == [slot == 1] * 3
        assert [bool(each.get("TimeLimit.truncated")) for each in infos] == [is_truncated and slot == 1] * 3


def test_copies_of_a_seeded_environment_warn_until_each_has_a_seed():
    env = star_env.parallel_env("StarCR-v0", **TWO)
    assert len(np.unique(for_sb3(env, 3).reset(), axis=0)) == 6
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="same channels as every other copy"):
        assert len(np.unique(for_sb3(env, 3).reset(), axis=0)) == 2
    copies = for_sb3(env, 3)
    copies.venv.reset(seed=0)
    assert len(np.unique(copies.reset(), axis=0)) == 6


@pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested")
@pytest.mark.parametrize("keywords", [{}, {"control": "joint", "objective": "qos"}, {"traffic": "packets"}])
def test_torchrl_gets_every_info_across_episodes(keywords):
    env = PettingZooWrapper(star_env.parallel_env("StarCR-v0", real_info=True, **TWO, **keywords), seed=0)
    check_env_specs(env)
    rollout = env.rollout(5, break_when_any_done=False)["next", "surface"]
    np.testing.assert_allclose(rollout["info", "coefficients"].square().sum((2, 4)), 1.0, rtol=1e-5)
    assert rollout["info", "TimeLimit.truncated"].bool().equal(rollout["truncated"][..., 0])
    if not keywords:
        np.testing.assert_allclose(rollout["info", "sum_rate"], rollout["reward"][..., 0])
