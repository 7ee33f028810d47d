"""PUs that come and go: the process, what it hides, and what a collision costs."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from star_env import Scenario
from star_env.evaluation import score_slots
from star_env.ledgers.sensing import Activity
from support import agents_or_skip, random_actions, started

ID = "StarCR-Sensing-v0"
SMALL = {"n_elements": 4, "n_pu": 3, "sbs_antennas": 2, "pbs_interference": "none"}
MARKOV = SMALL | {"pu_activity": "markov"}


def test_the_chain_and_the_sensing_have_their_probabilities():
    given = {"pu_stay_probability": 0.9, "detection_probability": 0.7, "false_alarm_probability": 0.1}
    activity, slots = Activity(Scenario(**MARKOV, **given), 2000), []
    activity.start(np.arange(2000), np.random.default_rng(0).bit_generator.random_raw(2000))
    for _ in range(20):
        slots.append((activity.on.copy(), activity.sensed.copy()))
        activity.advance()
    on, sensed = np.array(slots).swapaxes(0, 1)
    assert on[0].mean() == pytest.approx(0.5, abs=0.02)
    assert (on[..., 0] == on[..., 1]).mean() == pytest.approx(0.5, abs=0.02)
    found = [on[1:][on[:-1]].mean(), 1 - on[1:][~on[:-1]].mean(), sensed[on].mean(), sensed[~on].mean()]
    np.testing.assert_allclose(found, [0.9, 0.9, 0.7, 0.1], atol=0.006)


def test_a_seed_gives_the_same_channels_and_with_no_lift_the_same_rewards_in_every_episode():
    plain, markov = started(3, **SMALL), started(3, **MARKOV)
    for _ in range(3):
        for action in random_actions(plain, 3):
            wanted, got = plain.step(action), markov.step(np.r_[action, 0, -1, 0])
            np.testing.assert_array_equal(got[0][:-3], wanted[0])
            assert got[1] == wanted[1]
            assert not got[4]["collision"]
        plain.reset(), markov.reset()


def test_the_reading_is_of_the_slot_to_be_played_and_each_episode_has_its_own_states():
    env, episodes = started(**MARKOV, detection_probability=1, false_alarm_probability=0), set()
    for _ in range(6):
        observation, states = env.reset()[0], []
        for action in random_actions(env, 16):
            states.append(observation[-3:])
            observation, *_, info = env.step(action)
            np.testing.assert_array_equal(info["pu_on"], states[-1])
        episodes.add(np.array(states).tobytes())
    assert len(episodes) == 6


@pytest.mark.parametrize("keywords", [{}, {"csi_nmse": 0.1}, {"observation": "pilots", "pilot_patterns": 2}])
def test_only_the_readings_tell_of_the_states(keywords):
    """With a useless detector, other states leave all that a method is handed as it was."""
    blind = MARKOV | keywords | {"detection_probability": 0.5, "false_alarm_probability": 0.5}
    handed, collisions = [], []

    def spy(problem, observation):
        handed.append(np.concatenate([observation, *(np.ravel(each) for each in problem.slots)]))
        return np.ones(19)

    for stay in (0.0, 1.0):
        keywords = blind | {"pu_stay_probability": stay, "episode_slots": 4}
        rows = score_slots([spy], slots=32, workers=1, add_joint=False, **keywords)
        collisions.append(rows["collision"].tolist())
    assert collisions[0] != collisions[1]
    np.testing.assert_array_equal(handed[:32], handed[32:])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"control": "joint"},
        {"traffic": "packets", "arrival_probability": 0.9, "packet_size": 1},
        {"objective": "min_rate", "it_range_dbm": (-100, -80)},
        {"access": "rsma", "n_eve": 1},
        {"surface": "time_switching"},
        {"amplifier_gain_db": 20},
        {"ris_positions_m": [(0, 30), (20, 35)]},
        {"observation": "pilots", "pilot_overhead": 0.01},
    ],
)
def test_a_slot_pays_the_cost_exactly_where_a_pu_is_on_and_over_its_limit(keywords):
    env, collisions = started(**MARKOV, **keywords, collision_cost=7, pu_stay_probability=0.5), []
    for action in random_actions(env, 30):
        limits_w = env.problem.it_limit_w
        _, reward, *_, info = env.step(action)
        over = info["interference_w"] > limits_w * (1 + 1e-9)
        np.testing.assert_array_equal(info["pu_lifted"], action[-3:] > 0)
        np.testing.assert_allclose(info["it_load"] * limits_w, info["interference_w"])
        assert not (over & ~info["pu_lifted"]).any()
        assert info["collision"] is bool((over & info["pu_on"]).any())
        assert reward == -7 if info["collision"] else reward >= 0
        collisions.append((info["collision"], over.any()))
    assert {(True, True), (False, True)} <= set(collisions)


def test_a_lifted_limit_is_as_if_the_pu_were_not_there():
    env = started(**MARKOV, power_dbm=50, it_limit_dbm=-120)
    problem, info = env.problem, env.step(np.r_[np.ones(16), 1, 0, 1])[4]
    fields = ("sbs_pu", "ris_pu", "pu_side", "it_limit_w")
    alone, coefficients = (
        problem.replace(**{x: getattr(problem, x)[1:2] for x in fields}),
        info["coefficients"],
    )
    wanted = alone.sum_rate(coefficients, alone.best_beamformers(coefficients))
    assert info["sum_rate"] == pytest.approx(wanted, rel=1e-4)


def test_joint_protects_all_and_on_the_truth_only_those_that_are_on():
    rows = score_slots(["joint"], slots=16, workers=1, **MARKOV, episode_slots=4, it_limit_dbm=-120)
    joint, truth = (rows[rows["method"] == name]["reward"].to_numpy() for name in ("joint", "joint@truth"))
    assert not rows["collision"].any()
    assert rows["it_use"].max() <= 1 + 1e-9
    assert (truth > 0.99 * joint).all()
    assert truth.mean() > 1.5 * joint.mean()


@pytest.mark.parametrize(
    "keywords", [{"n_pu": 0}, {"it_window": "episode"}, {"control": "joint", "constraint": "cost"}]
)
def test_what_leaves_no_collision_to_pay_for_is_refused(keywords):
    with pytest.raises(ValueError, match="pu_activity='markov'"):
        gym.make(ID, **keywords)


def test_both_checkers_pass():
    check_env(gym.make(ID).unwrapped, skip_render_check=True)
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gym.make(ID))


def test_both_vector_environments_give_what_single_ones_give():
    keywords = SMALL | {"episode_slots": 3}
    native, stock = (gym.make_vec(ID, 5, mode, **keywords) for mode in ("vector_entry_point", "sync"))
    sb3 = agents_or_skip().StarVecEnv(ID, 5, seed=7, **keywords)
    np.testing.assert_array_equal(native.reset(seed=7)[0], stock.reset(seed=7)[0])
    sb3.reset()
    for step, actions in enumerate(random_actions(native, 9)):
        ours, theirs = native.step(actions), stock.step(actions)
        for mine, wanted in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_array_equal(mine, wanted)
        np.testing.assert_array_equal(ours[4].get("collision"), theirs[4].get("collision"))
        if step < 3:
            np.testing.assert_allclose(sb3.step(actions)[1], ours[1], rtol=1e-6)
