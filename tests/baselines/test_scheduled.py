"""`scheduled` checks a model as `evaluate` does, and planners follow the scenario."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from star_baselines import JointSurface, scheduled
from star_baselines.episodic.wrapper import JointSetter
from star_env.evaluation import evaluate, score_slots
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.scheduling import planner_for

SMALL = {"n_elements": 4, "episode_slots": 4}
BUSY = {"arrival_probability": 0.9, "packet_size": 0.1}
ON_POLICY = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "seed": 0}
pytestmark = pytest.mark.filterwarnings("ignore:.*pickled code")


def short(task="Budget", discrete=False, **keywords):
    keywords = SMALL | (BUSY if task == "Queue" else {}) | keywords
    return JointSurface(gym.make(f"StarCR-{task}-v0", **keywords), discrete)


def rewards(method, task="Budget"):
    keywords = SMALL | (BUSY if task == "Queue" else {})
    rows = score_slots(method, f"{task.lower()}-v0", slots=4, workers=1, add_joint=False, **keywords)
    return list(rows["sum_rate"])


def by_hand(env, choose):
    seen, found = env.reset(seed=TEST_SEED)[0], []
    for _ in range(4):
        seen, *_, info = env.step(choose(seen))
        found.append(info["sum_rate"])
    return found


@pytest.mark.parametrize(("algorithm", "task"), [(PPO, "Budget"), (DQN, "Budget"), (DQN, "Queue")])
def test_vecnormalize_statistics_are_used_or_asked_for(algorithm, task, tmp_path):
    discrete, options = algorithm is DQN, ON_POLICY if algorithm is PPO else {"buffer_size": 16, "seed": 0}
    envs = VecNormalize(DummyVecEnv([lambda: short(task, discrete)]))
    model = algorithm("MlpPolicy", envs, **options).learn(8)
    expected = by_hand(
        short(task, discrete), lambda x: model.predict(envs.normalize_obs(x), None, None, True)[0]
    )
    model.save(path := tmp_path / "a.zip")
    for bare in (algorithm.load(path), path):
        with pytest.raises(ValueError, match="trained under VecNormalize"):
            rewards(scheduled(bare, discrete=discrete), task)
    envs.save(tmp_path / "vecnormalize.pkl")
    assert rewards(scheduled(model), task) == rewards(scheduled(path, discrete=discrete), task) == expected
    algorithm("MlpPolicy", short(task, discrete), **options).learn(8).save(path)
    plain = algorithm.load(path)
    assert rewards(scheduled(plain), task) == by_hand(
        short(task, discrete), lambda x: plain.predict(x, deterministic=True)[0]
    )


@pytest.mark.parametrize(
    ("wrapped", "message"),
    [
        (lambda: wrappers.RescaleAction(short(), np.float32(0), np.float32(1)), "bounds 0 to 1"),
        (lambda: wrappers.NormalizeObservation(short()), "rescales or normalises"),
        (lambda: VecFrameStack(DummyVecEnv([short]), 2), "stacked frames"),
        (lambda: wrappers.FrameStackObservation(short(), 2), "stacked frames"),
        (lambda: short(n_pu=2), "has shape"),
    ],
)
def test_a_model_of_other_spaces_is_refused(wrapped, message):
    with pytest.raises(ValueError, match=message):
        rewards(scheduled(PPO("MlpPolicy", wrapped())))


@pytest.mark.parametrize(
    ("wrapped", "message"),
    [
        (lambda: wrappers.TransformAction(short(), np.negative, None), r"actions \(TransformAction\)"),
        (lambda: wrappers.TransformObservation(short(), np.tanh, None), "changes the observations"),
        (lambda: short(objective="min_rate"), "trained with objective='min_rate'"),
    ],
)
def test_a_change_within_the_same_spaces_is_warned_of(wrapped, message):
    with pytest.warns(UserWarning, match=message):
        rewards(scheduled(PPO("MlpPolicy", wrapped(), **ON_POLICY).learn(8)))


def test_a_maskable_model_needs_its_masks():
    contrib = pytest.importorskip("sb3_contrib")
    model = contrib.MaskablePPO("MlpPolicy", short(discrete=True), seed=0)
    with pytest.raises(ValueError, match="action masks"):
        rewards(scheduled(model))
    for only in (1, 7):
        method = scheduled(model, action_masks=lambda seen, only=only: np.arange(8) == only)
        assert rewards(method) == by_hand(short(discrete=True), lambda seen, only=only: only)


def test_what_an_objective_reads_decides_and_not_its_labels():
    def sum_rate(su_rates, power_w):
        return su_rates.sum() - power_w

    sum_rate.unit, sum_rate.__name__ = "bit/s/Hz", "sum rate"
    with pytest.raises(ValueError, match="watts that the objective sum rate may need"):
        short(objective=sum_rate)
    with pytest.raises(ValueError, match="plans for the sum rate"):
        evaluate("clairvoyant", "budget-v0", objective=sum_rate, **SMALL)
    row = evaluate("random", slots=1, workers=1, add_joint=False, objective=sum_rate, n_elements=4).iloc[0]
    assert row["reward"] < row["sum_rate"]
    assert short(objective=lambda su_rates: su_rates.sum()).reset(seed=0)[0].shape == (19,)


@pytest.mark.parametrize(
    ("task", "change"), [("Budget", {"it_peak_db": 3.0}), ("Queue", {"packet_size": 2.0})]
)
def test_a_planner_follows_configure_and_takes_a_constant_for_each_row(task, change):
    env, choice = short(task), np.full(4, 0.5)
    env.unwrapped.configure(**change)
    assert by_hand(env, lambda seen: choice) == by_hand(short(task, **change), lambda seen: choice)

    planners = [
        planner_for(each.blueprint, JointSetter.of(each.blueprint), False)
        for each in (short(task).unwrapped, env.unwrapped)
    ]
    seen = env.unwrapped.reset(seed=0)[0][None]

    def plan(planner, count):
        preview = planner.preview(seen.repeat(count, axis=0))
        return np.hstack([preview.short, planner.actions_for(preview, np.tile(choice, (count, 1)))])

    apart = np.vstack([plan(each, 1) for each in planners])
    for name in change:
        planners[0].constants[name] = np.array([each.constants[name] for each in planners])
    assert not np.allclose(*apart)
    np.testing.assert_allclose(plan(planners[0], 2), apart, atol=1e-6)
