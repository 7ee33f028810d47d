"""The ids in which `joint` sets the surface and the agent only schedules."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from star_baselines import JointSurface, short_form
from star_baselines.episodic import short, short_planners, wrapper
from star_env.evaluation import TEST_SETS, score_slots
from star_env.evaluation.slot_sets import TEST_SEED, TRAINING_SEEDS
from star_env.tasks.short import SHORT_FORMS


class Echo:
    """A policy whose action depends on what it sees."""

    def __init__(self, length):
        self.length = length

    def predict(self, observation):
        return np.sin(9.0 * observation[-self.length :] + np.arange(self.length))


def play(env, seed, steps):
    policy, observation, rewards = Echo(env.action_space.shape[0]), env.reset(seed=seed)[0], []
    for _ in range(steps):
        observation, reward, *_ = env.step(policy.predict(observation))
        rewards.append(reward)
    return observation, rewards


@pytest.mark.parametrize("env_id", SHORT_FORMS)
@pytest.mark.filterwarnings("error")
def test_both_checkers_pass_and_the_actions_are_a_box(env_id):
    env = gym.make(env_id).unwrapped
    check_env(env, skip_render_check=True)
    check_for_sb3(env)
    assert env.action_space == gym.spaces.Box(-1.0, 1.0, env.action_space.shape)


@pytest.mark.parametrize(("name", "tolerance"), [("Budget", 0.02), ("Sensing", 1e-6)])
def test_on_fresh_channels_it_is_joint_surface(name, tolerance):
    ours, theirs = gym.make(f"StarCR-{name}Short-v0", fresh=True), JointSurface(gym.make(f"StarCR-{name}-v0"))
    for env in (ours, theirs):
        env.reset(seed=3)
    for action in np.random.default_rng(0).uniform(-1, 1, (3, *ours.action_space.shape)):
        mine, wanted = ours.step(action), theirs.step(action)
        np.testing.assert_allclose(mine[0][:3], wanted[0][:3], atol=tolerance)
        assert mine[1] == pytest.approx(wanted[1], rel=tolerance)


def test_the_waiting_su_with_the_highest_priority_is_served():
    ours = gym.make("StarCR-QueueShort-v0", fresh=True)
    theirs = JointSurface(gym.make("StarCR-Queue-v0"), discrete=True)
    observation, places = ours.reset(seed=1)[0], set()
    theirs.reset(seed=1)
    for _ in range(12):
        last = max(int(observation[::8].sum()) - 1, 0)  # Those that wait are listed first.
        observation, _, _, _, info = ours.step([-0.5, 0.0, 0.5, 1.0])
        np.testing.assert_array_equal(info["su_rates"], theirs.step(last)[4]["su_rates"])
        places.add(last)
    assert len(places) > 1


@pytest.mark.parametrize(
    ("env_id", "solves"),
    [("StarCR-BudgetShort-v0", 4), ("StarCR-QueueShort-v0", 0), ("StarCR-SensingShort-v0", 0)],
)
def test_a_slot_is_solved_once_and_that_changes_no_number(env_id, solves, monkeypatch):
    monkeypatch.setattr(short_planners, "_solved", {})
    first, calls, solve = play(gym.make(env_id), 1, 4), [], wrapper.solve_joint
    assert short_planners._solved
    monkeypatch.setattr(wrapper, "solve_joint", lambda *x, **y: calls.append(1) or solve(*x, **y))
    np.testing.assert_equal(play(gym.make(env_id), 1, 4), first)
    assert len(calls) == solves


def test_the_pool_has_the_tasks_own_slots_from_training_seeds():
    whole = gym.make("StarCR-Sensing-v0").unwrapped
    whole.reset(seed=short.FIRST_SEED + 5)
    pooled = short._placement("StarCR-Sensing-v0", 5)
    np.testing.assert_equal(tuple(pooled[0].slots), tuple(whole.problem.slots))
    assert len({each.slots.links.tobytes() for each in pooled}) == short.SLOTS_EACH
    assert short.FIRST_SEED + short.PLACEMENTS < TRAINING_SEEDS


@pytest.mark.parametrize("name", ["Budget", "Queue"])
def test_a_model_is_scored_as_it_plays(name):
    env, test_set = gym.make(f"StarCR-{name}Short-v0", fresh=True), f"{name.lower()}-v0"
    slots = TEST_SETS[test_set].keywords["episode_slots"]
    rows = score_slots(short_form(Echo(4)), test_set, slots=slots, workers=1, add_joint=False)
    assert rows["reward"].tolist() == play(env, TEST_SEED, slots)[1]
    assert rows["reward"].any()


def test_another_scenario_is_refused():
    with pytest.raises(ValueError, match="JointSurface"):
        score_slots(short_form(Echo(4)), "budget-v0", slots=32, workers=1, surface="coupled")
    with pytest.raises(TypeError, match="n_elements"):
        gym.make("StarCR-BudgetShort-v0", n_elements=4)
