import gymnasium as gym
import numpy as np
import pytest

from star_env import Lagrangian, StarCREnv
from support import DATA, assert_within_limits, random_actions, reference, started


def test_with_imperfect_csi_the_agent_sees_the_estimate_and_is_paid_on_the_truth():
    env, exact = StarCREnv(csi_nmse=0.2), started()
    observation, _ = env.reset(seed=0)
    np.testing.assert_array_equal(
        observation, StarCREnv().reset(options={"problem": env.observed_problem})[0]
    )
    assert env.observed_problem != env.problem
    action = random_actions(env, 1)[0]
    assert env.step(action)[1] == exact.step(action)[1]


def test_reconfiguring_costs_and_the_coefficients_are_observed():
    env = gym.make("StarCR-Mobile-v0", observation="dict", reconfiguration_cost=2.0)
    env.reset(seed=0)
    action = random_actions(env, 1)[0]
    env.step(action)
    for each, cost in ((action, 0.0), (-action, 2.0)):
        observation, reward, _, _, info = env.step(each)
        assert info["sum_rate"] - reward == pytest.approx(cost) == info["reconfiguration_cost"]
        np.testing.assert_allclose(observation["coefficients"] @ [1, 1j], info["coefficients"], atol=1e-6)


def test_the_static_environment_has_one_slot():
    env = gym.make("StarCR-Static-v0")
    first = env.reset(seed=0)[0]
    np.testing.assert_array_equal(env.step(env.action_space.sample())[0], first)
    np.testing.assert_array_equal(env.reset(seed=1)[0], first)
    assert (gym.make("StarCR-Static-v0", frozen_seed=1).reset(seed=0)[0] != first).any()


def test_joint_control_scales_the_beamformers_into_the_limits():
    env = started(control="joint")
    for action in [*random_actions(env, 5), np.full(176, 1e308), np.zeros(176)]:
        problem = env.problem
        info = env.step(action)[4]
        assert_within_limits(problem, info["coefficients"], info["beamformers"])
    problems, expected = reference("default")
    env.reset(options={"problem": problems[0]})
    action = env.action_for(
        expected["independent_coefficients"][0], expected["independent_beamformers"][0] / 2
    )
    halved = problems[0].sum_rate(
        expected["independent_coefficients"][0], expected["independent_beamformers"][0] / 2
    )
    assert env.step(action)[1] == pytest.approx(halved, rel=1e-5)


def test_as_a_cost_only_power_is_enforced():
    env = started(control="joint", constraint="cost")
    problem = env.problem
    info = env.step(random_actions(env, 1)[0])[4]
    excess = problem.interference(info["coefficients"], info["beamformers"]) / problem.it_limit_w - 1
    assert info["power_w"] == pytest.approx(0.1, rel=1e-9)
    assert info["cost"] == pytest.approx(excess.clip(0).sum())
    assert info["cost"] > 100
    assert env.step(env.action_for(info["coefficients"]))[4]["cost"] < 1e-4


def test_the_lagrangian_price_follows_the_cost():
    env = Lagrangian(gym.make("StarCR-v0", control="joint", constraint="cost"), cost_limit=1.0, rate=0.01)
    env.reset(seed=0)
    first = env.controller.multiplier
    _, reward, _, _, info = env.step(np.ones(176))
    assert info["multiplier"] > first
    assert reward == pytest.approx(info["sum_rate"] - info["multiplier"] * info["cost"])
    for _ in range(5000):
        env.controller.charge({"cost": 0.5 if env.controller.mean_cost < 1 else 0.0})
    assert env.controller.multiplier < first
    with pytest.raises(ValueError, match="constraint='cost'"):
        env.controller.charge({})


@pytest.mark.parametrize("from_file", [True, False])
def test_own_channels_play_in_order_and_set_the_sizes(from_file):
    problems = reference("many_users")[0]
    env = gym.make(
        "StarCR-v0", channels=DATA / "many_users.npz" if from_file else problems, csi_delay_slots=1
    )
    env.reset(options={"slot": 6})
    for slot in (6, 7, 0):
        assert env.unwrapped.problem == problems[slot]
        np.testing.assert_array_equal(env.unwrapped.observed_problem.sbs_ris, problems[slot - 1].sbs_ris)
        env.step(np.ones(64))
    assert {problems.index(started(seed, channels=problems).problem) for seed in range(60)} == set(range(8))


@pytest.mark.parametrize(
    "channels", [DATA / "default.npz", reference("default")[0]], ids=["file", "problems"]
)
def test_keywords_replace_the_budgets_of_own_channels(channels):
    problem = started(channels=channels, power_dbm=30, it_limit_dbm=[0, 10, 20, 30], su_weight=[1, 2]).problem
    assert (problem.power_w, *problem.it_limit_w, *problem.su_weight) == pytest.approx(
        (1, 1e-3, 1e-2, 0.1, 1, 1, 2)
    )
    with pytest.raises(ValueError, match="n_elements is 8, but the channels have 40"):
        StarCREnv(channels=channels, n_elements=8)
    with pytest.raises(ValueError, match="pbs_interference steers the channel generator"):
        StarCREnv(channels=channels, pbs_interference="none")
