"""Scoring any environment round ours: its rewards, its oracles, its models and its store."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from example_environments import SMALL, Battery, battery, tired
from gymnasium import wrappers
from stable_baselines3 import PPO

import star_baselines
from star_env import ElementWise, PartError
from star_env.commands.launch import evaluate as command
from star_env.evaluation import evaluate, score_slots, summarise
from star_env.evaluation.reporting.report import cells
from star_env.evaluation.running import jobs
from star_env.evaluation.slot_sets import TEST_SEED

ALONE = {"workers": 1, "add_joint": False}
ZERO, ONE = np.float32(0), np.float32(1)


def small(**keywords):
    return gym.make("StarCR-v0", **SMALL | keywords)


def by_hand(env, act, episodes=2):
    rewards = []
    for index in range(episodes):
        observation, ended = env.reset(seed=TEST_SEED + index)[0], False
        while not ended:
            observation, reward, terminated, truncated, _ = env.step(act(observation))
            rewards.append(reward)
            ended = terminated or truncated
    return rewards


def rewards(method, env, **options):
    rows = score_slots([method], env, **{"slots": 8} | ALONE | options)
    assert not (rows["status"] == "failed").any()
    return rows["reward"].tolist()


def model_of(env):
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 30.0
    return model


@pytest.mark.parametrize("env", ["StarCR-Easy-v0", lambda **keywords: gym.make("StarCR-Easy-v0", **keywords)])
def test_one_of_ours_with_no_wrapper_gives_its_test_set(env):
    ours, theirs = (evaluate(["none", "random"], x, slots=3, workers=1) for x in (env, "easy-v0"))
    pd.testing.assert_frame_equal(*(x.drop(columns="ms_per_decision") for x in (ours, theirs)))


@pytest.mark.filterwarnings("ignore:.*pickled code")
@pytest.mark.parametrize(
    "make",
    [
        battery,
        lambda: wrappers.FrameStackObservation(small(), 2),
        lambda: wrappers.RescaleAction(small(), ZERO, ONE),
        lambda: wrappers.TransformAction(wrappers.TransformObservation(small(), np.tanh, None), np.sin, None),
        lambda: star_baselines.JointSurface(small(n_pu=1, it_window="episode"), discrete=True),
    ],
)
def test_a_model_is_scored_under_the_wrappers_that_it_was_trained_with(make, tmp_path):
    model = model_of(make())
    model._last_obs = make().reset(seed=0)[0][None]
    model.save(tmp_path / "model.zip")
    expected = by_hand(make(), lambda observation: model.predict(observation, deterministic=True)[0])
    for method in (model, tmp_path / "model.zip"):
        assert rewards(method, make) == pytest.approx(expected)


def test_a_model_without_its_wrappers_is_refused_with_the_cure():
    with pytest.raises(ValueError, match="pass the same wrappers"):
        rewards(model_of(battery()), small)


def test_an_oracle_solves_the_slot_after_before_with_zeros_as_the_states_actions():
    def whole(**keywords):
        return wrappers.TimeLimit(small(**keywords), 4)

    for method in ("joint", "bcd", lambda problem: star_baselines.solve(problem)):
        at_10_dbm = rewards(method, whole, slots=4, power_dbm=10, control="joint")
        assert rewards(method, battery, slots=4, control="joint") == pytest.approx(2 * np.array(at_10_dbm))
    rows = score_slots("joint", battery, slots=4, **ALONE)
    assert rows["power_use"].tolist() == pytest.approx([1.0] * 4)


def test_an_oracle_plays_through_rescaled_and_added_actions_and_a_rule_keeps_its_observations():
    plain = np.array(rewards("joint", lambda: wrappers.TimeLimit(small(), 4)))
    rescaled = rewards("joint", lambda: wrappers.RescaleAction(battery(), ZERO, ONE))
    assert rescaled == pytest.approx(rewards("joint", battery), rel=1e-4)
    assert rewards("joint", tired) == pytest.approx(plain - [1, 2, 3, 4] * 2)
    pilots = {"observation": "pilots", "pilot_patterns": 2, "channel_model": None, "slots": 4}
    stacked = rewards("kalman", lambda **x: wrappers.FrameStackObservation(small(**x), 2), **pilots)
    assert stacked == rewards("kalman", lambda **x: wrappers.TimeLimit(small(**x), 4), **pilots)


def test_an_oracle_that_cannot_reach_the_surface_is_refused_until_the_wrapper_says_how():
    class Flipped(gym.ActionWrapper):
        def action(self, action):
            return action[::-1]

    for make in (lambda: Flipped(small()), lambda: star_baselines.JointSurface(battery())):
        with pytest.raises(ValueError, match=r"joint sets the surface itself.*reverse_action"):
            rewards("joint", make)
    with pytest.warns(UserWarning, match="no shares"):
        table = evaluate(model_of(Flipped(small())), lambda: Flipped(small()), slots=4, workers=1)
    assert table["method"].tolist() == ["PPO"]
    Flipped.reverse_action = Flipped.action
    assert rewards("joint", lambda: Flipped(small())) == rewards("joint", lambda: gym.Wrapper(small()))
    with pytest.raises(ValueError, match="no wrapper's reward"):
        rewards("bound-one-su", battery)


def test_added_numbers_are_reported_and_an_early_end_earns_nothing_more():
    class Greedy:
        def predict(self, observation):
            return [1.0]

    methods = {"greedy": star_baselines.scheduled(Greedy()), "joint": "joint"}
    rows = score_slots(methods, battery, slots=8, capacity=0.15, workers=1)
    greedy, table = rows[rows["method"] == "greedy"], summarise(rows).set_index("method")
    assert greedy["status"].tolist() == ["ok", "ok", "ended", "ended"] * 2
    assert table.loc["greedy", "reward"] == pytest.approx(greedy["reward"].sum() / 8)
    assert table["reward"].tolist() == pytest.approx(2 * table["sum_rate"])
    assert table["joules"].tolist() == pytest.approx([0.0, 0.125], abs=1e-6)
    assert table["info_power_dbm"].tolist() == pytest.approx([20.0, 10.0])
    header, first, _ = cells(table.reset_index())
    assert header[1:5] == ["reward", "after the end (%)", "joules", "info_power_dbm"]
    assert first[2].startswith("50.0")


def test_episodes_are_whole():
    with pytest.warns(UserWarning, match="8 slots are scored and not 5"):
        assert len(rewards("random", battery, slots=5)) == 8
    assert len(rewards("random", lambda: wrappers.TimeLimit(battery(), 3), slots=6)) == 6


def test_sweeps_workers_ids_and_the_store(tmp_path, monkeypatch):
    options = {"slots": 8, "sweep": {"capacity": [0.02, 1.0], "n_elements": [2, 4]}, "add_joint": False}
    here = score_slots("random", battery, workers=1, **options)
    there = score_slots("random", "Battery-v0", workers=2, out=tmp_path, **options)
    pd.testing.assert_frame_equal(here.drop(columns="seconds"), there.drop(columns="seconds"))
    assert summarise(here)["reward"].nunique() == 4
    assert rewards("random", tired, workers=2) == rewards("random", tired)
    halved = rewards("random", lambda: wrappers.TransformReward(small(), lambda x: x / 2), out=tmp_path)
    assert (
        rewards("random", lambda: wrappers.TransformReward(small(), lambda x: x / 4), out=tmp_path) != halved
    )
    monkeypatch.setattr(jobs, "_play_slot", None)
    pd.testing.assert_frame_equal(
        score_slots("random", "Battery-v0", workers=1, out=tmp_path, **options), there
    )


@pytest.mark.parametrize("name", ["example_environments:battery", "example_environments:Battery-v0"])
def test_the_command_takes_a_function_or_an_id(name, tmp_path, capsys):
    flags = "--slots 4 --workers 1 --n-su 1 --sweep capacity=0.5,1 --quiet --out"
    command(["--env", name, *flags.split(), str(tmp_path)])
    assert "joules" in capsys.readouterr().out
    found = pd.read_csv(tmp_path / "summary.csv").query("method == 'joint'")["reward"]
    assert found.tolist() == pytest.approx([np.mean(rewards("joint", battery, slots=4, n_su=1))] * 2)


def test_elementwise_is_scored_by_its_last_surface_with_or_without_wrappers_round_it():
    def plain():
        return ElementWise(small(), 1)

    def stacked():
        return wrappers.FrameStackObservation(plain(), 2)

    model = model_of(plain())
    assert rewards(model, plain, slots=2) == rewards(model, "default-v0", slots=2, **SMALL)
    model, env, last = model_of(stacked()), stacked(), []
    for index in range(2):
        observation, ended = env.reset(seed=TEST_SEED + index)[0], False
        while not ended:
            observation, _, ended, _, info = env.step(model.predict(observation, deterministic=True)[0])
        last.append(info["objective"])
    assert rewards(model, stacked, slots=2) == pytest.approx(last)
    assert rewards("joint", stacked, slots=2) == rewards("joint", plain, slots=2)


def test_mistakes_in_an_environment_are_named():
    class Forgetful(gym.Wrapper):
        def reset(self, **_):
            return self.env.reset()

    class Broken(Battery):
        def after(self, reward, info):
            return 1 / 0

    for env, error, message in (
        (lambda: Forgetful(small()), PartError, "does not pass its seed on"),
        (lambda: Broken(small()), PartError, "Broken.after raised ZeroDivisionError"),
        (lambda same=battery(): same, ValueError, "a new environment each time"),  # noqa: B008
        (lambda size: small(), PartError, "missing 1 required"),
        (lambda: gym.make("CartPole-v1"), TypeError, "round one of star-env's"),
        ("example_environments:Batery-v0", ValueError, "Did you mean 'Battery-v0'"),
    ):
        with pytest.raises(error, match=message):
            rewards("random", env)
    with pytest.warns(UserWarning, match="does not pass power_dbm on"):
        rewards("random", lambda **_: small(), sweep={"power_dbm": [0]})
    with pytest.warns(UserWarning, match="starts its statistics anew"):
        rewards("random", lambda: wrappers.NormalizeObservation(small()))
