"""NOMA, rate splitting, own tables, eavesdroppers and least power, played and held to `signal_model`."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from star_env import Access, StarCREnv, StarCRVectorEnv, signal_model
from star_env.model.access.noma import noma
from star_env.model.access.rsma import rsma
from support import agents_or_skip, assert_within_limits, random_actions, started

SMALL = {"n_elements": 4, "n_su": 3, "n_pu": 1, "sbs_antennas": 2, "it_limit_dbm": -65, "power_dbm": 35}
WEAK_EVES = {"n_eve": 2, "eve_antennas": 1, "eve_noise_dbm": -55}
OWN = Access([[3, 0], [3, 0, 1], [2]], owners=[[0], [1], [2], [0, 1], []])
MODELS = {
    "noma": {"access": "noma", "sic_residual": 0.05, "objective": "min_rate"},
    "fixed order": {"access": "noma", "decoding_order": (2, 0, 1), "su_weight": (1, 0, 2)},
    "rsma": {"access": "rsma", "objective": "min_rate", "su_weight": (1, 2, 1)},
    "secrecy": WEAK_EVES,
    "own": {"access": OWN, "sic_residual": 0.01, **WEAK_EVES},
}


def check_slot(scenario, problem, info, served=None):
    """Hold `info` to the plain model, and return the SUs' rates."""
    access = scenario.access
    if isinstance(access, str):
        order = info["decoding_order"].tolist() if access == "noma" else None
        access = noma(order) if order else rsma(scenario.n_su) if access == "rsma" else None
    served = problem.su_weight > 0 if served is None else served
    setting = info["coefficients"], info["beamformers"]
    wanted = signal_model(problem, *setting, access, scenario.sic_residual, served)
    common = info.get("common_rates", np.zeros(scenario.n_su))
    assert common.min() >= 0
    close = {"rtol": 1e-7, "atol": 1e-9}
    np.testing.assert_allclose(info["su_rates"] - common, wanted.stream_rates[: scenario.n_su], **close)
    np.testing.assert_allclose(common.sum(), wanted.stream_rates[scenario.n_su :].sum(), **close)
    np.testing.assert_allclose(info["interference_w"], wanted.interference_w, rtol=1e-7)
    assert info["power_w"] == pytest.approx(wanted.power_w)
    assert ("eve_rates" in info) == bool(scenario.n_eve)
    if scenario.n_eve:
        np.testing.assert_allclose(info["eve_rates"], wanted.eve_rates, **close)
    return info["su_rates"]


@pytest.mark.parametrize("control", ["surface", "joint"])
@pytest.mark.parametrize("model", MODELS)
def test_the_reward_is_the_models_on_the_true_channels(model, control):
    stale = {"speed_mps": 20.0, "csi_delay_slots": 1, "csi_nmse": 0.1}
    env, rewards = started(control=control, **SMALL | MODELS[model] | stale), []
    for action in random_actions(env, 3):
        problem = env.problem
        _, reward, _, _, info = env.step(action)
        rates, weights = check_slot(env.scenario, problem, info), problem.su_weight
        assert_within_limits(problem, info["coefficients"], info["beamformers"])
        assert info["sum_rate"] == pytest.approx(rates @ weights)
        assert reward == pytest.approx(
            (rates / weights).min() if env.objective == "min_rate" else rates @ weights
        )
        rewards.append(reward)
    assert max(rewards) > 0.01


@pytest.mark.parametrize("control", ["surface", "joint"])
def test_under_time_switching_each_period_is_the_model_for_its_own_sus_and_streams(control):
    env = started(surface="time_switching", control=control, **SMALL | MODELS["own"])
    problem, rates, leaked = env.problem, np.zeros(5), np.zeros((2, 5))
    info = env.step(random_actions(env, 1)[0])[4]
    for side, sent in enumerate(np.array([[1, 1, 0, 1, 1], [0, 0, 1, 0, 0]])):
        alone = np.exp(1j * np.angle(info["coefficients"])) * (np.arange(2) == side)[:, None]
        period = signal_model(problem, alone, info["beamformers"] * sent, OWN, 0.01, problem.su_side == side)
        assert_within_limits(problem, alone, info["beamformers"] * sent)
        share = np.abs(info["coefficients"][side, 0]) ** 2
        rates, leaked = rates + share * period.stream_rates, leaked + share * period.eve_rates
    np.testing.assert_allclose(info["su_rates"] - info["common_rates"], rates[:3], atol=1e-9)
    np.testing.assert_allclose(info["common_rates"].sum(), rates[3], atol=1e-9)
    np.testing.assert_allclose(info["eve_rates"], leaked, atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
def test_joint_control_has_a_beam_for_each_stream(model):
    alone, joint = (started(control=control, **SMALL | MODELS[model]) for control in ("surface", "joint"))
    _, reward, _, _, info = alone.step(random_actions(alone, 1)[0])
    assert joint.action_space.shape == (4 * 4 + 2 * info["beamformers"].size,)
    for action in (joint.action_for(info["coefficients"], each) for each in (info["beamformers"], None)):
        assert joint.step(action)[1] == pytest.approx(reward, rel=1e-3)
        joint.reset(seed=0)
    with pytest.raises(ValueError, match="beamformers must have shape"):
        joint.action_for(info["coefficients"], info["beamformers"][:, 1:])


def test_under_joint_control_the_order_is_the_best_for_the_agents_beams_and_a_cost_counts_all_streams():
    env = started(control="joint", constraint="cost", **SMALL | MODELS["noma"] | {"it_limit_dbm": -90})
    problem = env.problem
    _, reward, _, _, info = env.step(random_actions(env, 1)[0])
    found = [
        signal_model(problem, info["coefficients"], info["beamformers"], noma(order), 0.05)
        for order in itertools.permutations(range(3))
    ]
    assert reward == pytest.approx(max(each.stream_rates.min() for each in found))
    assert info["cost"] == pytest.approx((found[0].interference_w / problem.it_limit_w - 1).sum())


@pytest.mark.parametrize("keywords", [{}, {"access": "rsma"}, {"access": "noma", **WEAK_EVES}])
def test_least_power_meets_the_floor_or_says_that_it_cannot(keywords):
    for floor in (0.1, 30.0):
        env = started(objective="min_power", rate_floor=floor, **SMALL | keywords)
        problem = env.problem
        _, reward, _, _, info = env.step(random_actions(env, 1)[0])
        lowest = check_slot(env.scenario, problem, info).min()
        assert info["outage"] is (floor > 1) is bool(lowest < floor)
        saved_db = 10 * np.log10(problem.power_w / info["power_w"])
        assert reward == pytest.approx(lowest / floor - 1 if info["outage"] else saved_db)
        assert info["outage"] or lowest == pytest.approx(floor, rel=0.01)


@pytest.mark.parametrize("model", ["noma", "rsma", "own"])
def test_a_budget_pays_for_all_streams_and_queues_get_the_sus_rates(model):
    keywords = SMALL | MODELS[model] | {"objective": None, "it_window": "episode", "episode_slots": 6}
    env = started(traffic="packets", arrival_probability=0.4, packet_size=0.5, **keywords)
    spent, completed, idle = 0.0, 0.0, 0
    for action in random_actions(env, 6):
        problem = env.problem
        _, reward, _, _, info = env.step(action)
        rates = check_slot(env.scenario, problem, info)
        assert not rates[problem.su_weight == 0].any()
        spent, completed = spent + info["interference_w"][0], completed + reward
        idle += (problem.su_weight == 0).sum()
    assert info["budget_used"][0] == pytest.approx(spent / 6 / 10**-9.5)
    assert info["budget_used"][0] <= 1
    assert min(completed, idle) > 0


@pytest.mark.parametrize("keywords", [*MODELS.values(), {"objective": "min_power", "access": "noma"}])
def test_both_vector_environments_give_what_single_ones_give(keywords):
    keywords = SMALL | keywords | {"episode_slots": 2, "csi_nmse": 0.1}
    native = gym.make_vec("StarCR-v0", 3, num_threads=2, **keywords)
    stock, sb3 = (
        gym.make_vec("StarCR-v0", 3, "sync", **keywords),
        agents_or_skip().StarVecEnv("StarCR-v0", 3, seed=7, **keywords),
    )
    np.testing.assert_array_equal(native.reset(seed=7)[0], stock.reset(seed=7)[0])
    sb3.reset()
    for step, actions in enumerate(random_actions(native, 4)):
        ours, theirs = native.step(actions), stock.step(actions)
        for mine, wanted in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(mine, wanted)
        assert ours[4].keys() == theirs[4].keys()
        for name, values in theirs[4].items():
            np.testing.assert_array_equal(ours[4][name], values)
        if step < 2:
            _, rewards, _, infos = sb3.step(actions)
            np.testing.assert_allclose(rewards, ours[1], rtol=1e-6)
            np.testing.assert_array_equal([info["su_rates"] for info in infos], ours[4]["su_rates"])


def test_each_episode_of_a_batch_takes_up_a_new_access_at_its_own_reset():
    envs = StarCRVectorEnv(2, **SMALL | WEAK_EVES)
    envs.reset(seed=0)
    envs.configure(access="rsma")
    envs.reset(seed=0, options={"reset_mask": np.array([False, True])})
    actions = random_actions(envs, 1)[0]
    _, rewards, _, _, infos = envs.step(actions)
    for row, access in enumerate(("sdma", "rsma")):
        _, reward, _, _, info = started(row, access=access, **SMALL | WEAK_EVES).step(actions[row])
        assert rewards[row] == reward
        for name in ("beamformers", "eve_rates"):
            np.testing.assert_array_equal(infos[name][row], np.pad(info[name], ((0, 0), (0, 1 - row))))


def test_configure_cannot_add_a_beam_or_an_eavesdropper_to_the_spaces():
    env = StarCREnv(control="joint", n_eve=1)
    env.configure(access="noma", eve_side=1, eve_noise_dbm=0)
    for change in ({"access": "rsma"}, {"n_eve": 2}, {"eve_antennas": 1}):
        with pytest.raises(ValueError, match="cannot change the observation or action space"):
            env.configure(**change)
    env.reset(seed=0)
    assert (env.action_space.layout.scheme.name, env.problem.eve_noise_w.tolist()) == ("noma", [1e-3])


def test_a_given_slot_brings_its_own_eavesdroppers_for_one_step():
    given = started(5, **SMALL | WEAK_EVES).problem.replace(eve_side=[1, 0], eve_noise_w=1e-7)
    env, untouched = StarCREnv(**SMALL | WEAK_EVES), started(**SMALL | WEAK_EVES)
    env.reset(seed=0, options={"problem": given})
    check_slot(env.scenario, given, env.step(np.ones(16))[4])
    assert env.problem == untouched.future_problems[1]
    for wrong, problem in ((StarCREnv(**SMALL), given), (env, started(**SMALL).problem)):
        with pytest.raises(ValueError, match="n_eve is"):
            wrong.reset(options={"problem": problem})


def test_the_picture_gains_a_panel_of_rates():
    env = started(render_mode="rgb_array", **SMALL | MODELS["own"])
    before = env.render()
    env.step(np.ones(16))
    assert before.shape == env.render().shape == (400, 1480, 3)
    assert (before[:, 1120:] != env.render()[:, 1120:]).any()
