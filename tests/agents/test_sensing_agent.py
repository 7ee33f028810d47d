"""The scheduler of the sensing task: its memory, its cheap training steps, and the shipped one."""

import gymnasium as gym
import numpy as np
import pytest

from star_agents import StarVecEnv, load
from star_agents.trained.scheduler import ActorSetter, VecScheduling
from star_agents.training import Settings, train
from star_agents.training.learners import rehearsal
from star_env import ENVIRONMENTS
from star_env.evaluation import score_slots
from star_env.evaluation.reporting.summary import paired, ratio_interval
from star_env.scheduling import planner_for

ID = "StarCR-Sensing-v0"
SMALL = {"n_elements": 4, "n_pu": 2, "episode_slots": 4}


def planned(**keywords):
    envs = StarVecEnv(ID, 8, seed=0, **SMALL | keywords)
    return envs, planner_for(envs.blueprint, ActorSetter.of(load("generalist").network), True)


@pytest.mark.parametrize("keywords", [{}, {"objective": "min_rate", "it_range_dbm": (-90, -60)}])
def test_the_pool_holds_what_the_environment_pays(keywords):
    envs, planner = planned(**keywords)
    _, earned, loads = rehearsal.outcomes(envs.blueprint, planner, envs.reset())
    for choice in range(4):
        envs.seed(0)
        infos = envs.step(planner.actions_for(planner.preview(envs.reset()), np.full(8, choice)))[3]
        np.testing.assert_allclose(
            earned[:, choice], [x.get("objective", x["sum_rate"]) for x in infos], 5e-3
        )
        np.testing.assert_allclose(loads[:, choice], [x["it_load"] for x in infos], rtol=0.05, atol=0.01)


@pytest.mark.parametrize("rehearses", [False, True])
def test_a_training_step_pays_by_this_slots_state_and_an_episode_starts_with_no_readings(
    rehearses, monkeypatch
):
    monkeypatch.setattr(rehearsal, "POOL_SLOTS", 8)
    envs, planner = planned(detection_probability=1, false_alarm_probability=0, pu_stay_probability=0.5)
    env = rehearsal.VecRehearsal(envs, planner, envs.blueprint) if rehearses else VecScheduling(envs, planner)
    short = env.reset()
    for step in range(6):
        assert np.count_nonzero(short[:, 4:], axis=1).tolist() == [2 * (step % 4 + 1)] * 8
        after, rewards, dones, _ = env.step(np.ones(8, int))
        np.testing.assert_array_equal(rewards <= -5, short[:, 4] > 0)
        assert dones.tolist() == [step == 3] * 8
        short = after


def test_the_agents_state_is_its_readings_until_an_episode_starts():
    envs = StarVecEnv(ID, 2, seed=0)
    agent, first = load("sensing", envs), envs.reset()
    actions, state = agent.predict(first)
    state = agent.predict(envs.step(actions)[0], state, np.array([True, False]))[1]
    assert np.count_nonzero(state, axis=1).tolist() == [3, 6]
    np.testing.assert_array_equal(state[1, 3:6], 2 * first[1, -3:] - 1)


def test_the_agent_is_told_no_probability():
    env = gym.make(ID)
    other = gym.make(ID, pu_stay_probability=0.5, detection_probability=0.6, collision_cost=50)
    observation = env.reset(seed=0)[0]
    np.testing.assert_array_equal(*(load("sensing", each).predict(observation)[0] for each in (env, other)))


def test_a_schedulers_actor_refuses_an_active_surface():
    with pytest.raises(ValueError, match="amplifier"):
        load("sensing", gym.make(ID, amplifier_gain_db=10))


@pytest.mark.slow
def test_a_short_run_learns_to_lift_the_limits_of_those_that_are_off(tmp_path, monkeypatch):
    monkeypatch.setattr(rehearsal, "POOL_SLOTS", 64)
    settings = Settings(
        "ppo", "scheduler", init="generalist", gamma=0, steps=8192, interval=8192, validation_slots=64
    )
    perfect = {"detection_probability": 1, "false_alarm_probability": 0}
    agent = train(tmp_path / "run", settings, ENVIRONMENTS[ID] | SMALL | perfect, progress=False)
    assert agent.about["best"]["validation_share"] > 0.9


@pytest.mark.slow
def test_the_shipped_agent_earns_nine_tenths_of_belief():
    rows = score_slots(["sensing", "belief"], "sensing-v0", slots=256, workers=1, add_joint=False)
    own, theirs, _ = paired(*(rows[rows["method"] == name] for name in ("sensing", "belief")))
    assert ratio_interval(own, theirs)[0] > 0.9
