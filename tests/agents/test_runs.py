"""Ranges, sets of seeds, predictors and schedulers in star-train, and the agents that ship from them."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from example_parts import Lossy

import star_agents
from star_agents.training import Settings, plot_curves, resume, train
from star_agents.training.ranges import Ranges, parse_ranges
from star_env import ENVIRONMENTS, SURFACES
from star_env.commands.launch import train as command
from star_env.evaluation import evaluate

TINY = {"steps": 64, "interval": 32, "batch_size": 8, "rounds": 1, "validation_slots": 4}


def progress(folder):
    return pd.read_csv(folder / "progress.csv").drop(columns="seconds")


def test_ranges_are_typed_drawn_and_recorded():
    ranges = Ranges(
        parse_ranges(
            ["n-elements=4:6", "power_dbm=-10:10", "surface=none,coupled,coupled", "phase_bits=null,2"]
        )
    )
    rng = np.random.default_rng(0)
    drawn = pd.DataFrame([Ranges(json.loads(json.dumps(ranges.record))).draw(rng) for _ in range(600)])
    assert set(drawn["n_elements"]) == {4, 5, 6}
    assert drawn["power_dbm"].between(-10, 10).all()
    assert drawn["power_dbm"].nunique() == 600
    assert 0.6 < np.mean(drawn["surface"] == "coupled") < 0.73
    assert 0.4 < drawn["phase_bits"].isna().mean() < 0.6


@pytest.mark.parametrize(
    ("algo", "ranges", "message"),
    [
        ("td3", {"n_elements": (4, 8)}, "n_elements can vary only with algo='gradient'"),
        ("gradient", {"n_su": (0, 3)}, "n_su must be"),
        ("gradient", {"surface": ["coupled", "time_switching"]}, "cannot follow the surface time_switching"),
        ("gradient", {"power_dbm": (3, 1)}, "low, high"),
        ("gradient", {"n_element": [3]}, "Did you mean 'n_elements'"),
    ],
)
def test_a_bad_range_stops_the_run_before_it_starts(tmp_path, algo, ranges, message):
    with pytest.raises((ValueError, TypeError), match=message):
        train(tmp_path / "run", Settings(algo, **TINY), ranges=ranges)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("algo", "ranges"),
    [
        ("gradient", {"n_elements": (3, 9), "n_su": [1, 3], "surface": ["coupled", "mode_switching"]}),
        ("ddpg", {"power_dbm": (0, 30)}),
    ],
)
def test_a_run_on_ranges_sees_them_and_resumes(tmp_path, monkeypatch, algo, ranges):
    seen, draw = [], Ranges.draw
    monkeypatch.setattr(Ranges, "draw", lambda self, rng: seen.append(draw(self, rng)) or seen[-1])
    settings = {**TINY, "settling": 2} | ({"num_envs": 4} if algo == "ddpg" else {})
    train(tmp_path / "whole", Settings(algo, **settings), {"n_elements": 4}, ranges=ranges, progress=False)
    assert len({str(each) for each in seen[-8:]}) > 4
    train(tmp_path / "plain", Settings(algo, **settings), {"n_elements": 4}, progress=False)
    assert (
        progress(tmp_path / "plain")["train_reward"] != progress(tmp_path / "whole")["train_reward"]
    ).all()
    before = progress(tmp_path / "whole")
    (tmp_path / "whole" / "checkpoint.pt").unlink()
    resume(tmp_path / "whole", progress=False)
    pd.testing.assert_frame_equal(progress(tmp_path / "whole"), before, check_exact=True)


def test_a_run_on_ranges_raises_a_negative_reward(tmp_path):
    outage = {"n_elements": 8, "objective": "min_power", "rate_floor": 10.0}
    settings = TINY | {"steps": 960, "interval": 480, "learning_rate": 1e-2, "validation_slots": 16}
    train(tmp_path, Settings("gradient", **settings), outage, ranges={"power_dbm": (19, 21)}, progress=False)
    rewards = progress(tmp_path)["validation_reward"]
    assert rewards.iloc[0] < rewards.iloc[-1] < 0


@pytest.mark.slow
def test_seeds_run_in_parallel_as_they_would_alone(tmp_path, capsys):
    flags = ["--algo", "gradient", "--n-elements", "4", "--quiet"]
    flags += [word for name, value in TINY.items() for word in (f"--{name}", str(value))]
    command([*flags, "--seeds", "0", "5", "--workers", "2", "--out", str(tmp_path / "set")])
    command([*flags, "--seed", "5", "--out", str(tmp_path / "one")])
    pd.testing.assert_frame_equal(progress(tmp_path / "set" / "seed-5"), progress(tmp_path / "one"))
    assert "of seed 5" in capsys.readouterr().out
    command(["--resume", str(tmp_path / "set"), "--steps", "96", "--workers", "1", "--quiet"])
    shares = 100 * np.array(
        [progress(tmp_path / "set" / f"seed-{seed}")["validation_share"] for seed in (0, 5)]
    )
    axes = plot_curves({"set": tmp_path / "set", "one": tmp_path / "one"}).axes[0]
    np.testing.assert_allclose(axes.lines[0].get_ydata(), shares.mean(axis=0))
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1].round(6)) == set(shares.ravel().round(6))
    assert [len(line.get_xdata()) for line in axes.lines[:2]] == [4, 3]
    command(["curves", f"a={tmp_path / 'set'}", str(tmp_path / "one"), "--out", str(tmp_path / "both.png")])
    assert (tmp_path / "both.png").exists()
    assert (tmp_path / "set" / "learning_curve.png").exists()
    with pytest.raises(SystemExit, match="2"):
        command([*flags, "--seeds", "1", "1", "--out", str(tmp_path / "twice")])


@pytest.mark.parametrize("algo", ["gradient", "td3"])
def test_a_predictor_is_learned_from_the_history_and_saved(tmp_path, algo):
    keywords = ENVIRONMENTS["StarCR-Tracking-v0"] | {"episode_slots": 4}
    settings = Settings(
        algo, **TINY | {"rounds": 6, "validation_slots": 48}, init="gradient-independent", learning_rate=1e-5
    )
    agent = train(tmp_path, settings, keywords, progress=False)
    assert agent.network.shape["taps"] == 8
    assert agent.about["best"]["validation_share"] > 0.65
    with pytest.raises(ValueError, match="predicts from 8 estimates; got csi_history=2"):
        star_agents.load(tmp_path, gym.make("StarCR-Tracking-v0", csi_history=2))


@pytest.mark.parametrize("task", ["Budget", "Queue"])
def test_a_scheduler_trains_with_a_discount_and_leaves_its_actor_alone(tmp_path, task):
    settings = Settings(
        "ppo",
        "scheduler",
        init="gradient-independent",
        steps=256,
        interval=128,
        num_envs=2,
        validation_slots=8,
        batch_size=64,
    )
    keywords = ENVIRONMENTS[f"StarCR-{task}-v0"] | {"episode_slots": 8}
    agent = train(tmp_path, settings, keywords, progress=False)
    assert settings.gamma > 0
    np.testing.assert_array_equal(
        agent.network.flat_weights(), star_agents.load(settings.init).network.flat_weights()
    )
    env = gym.make("StarCR-v0", **keywords | {"n_elements": 9})
    assert star_agents.load(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    with pytest.raises(ValueError, match="does not fit"):
        star_agents.load(tmp_path, gym.make("StarCR-v0"))
    with pytest.raises(ValueError, match="has neither"):
        train(tmp_path / "other", settings, progress=False)


@pytest.mark.parametrize("surface", [*SURFACES, Lossy()])
@pytest.mark.filterwarnings("ignore:The agent generalist was trained with surface")
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_the_generalist_takes_any_surface(surface):
    generalist, random = evaluate(
        ["generalist", "random"], slots=12, workers=1, add_joint=False, surface=surface
    )["reward"]
    assert generalist == random if surface == "none" else generalist > 1.2 * random


@pytest.mark.parametrize(
    ("test_set", "keywords", "share"),
    [
        ("default-v0", {}, 0.95),
        ("high-snr-v0", {}, 0.92),
        ("two-bits-v0", {}, 0.85),
        ("default-v0", {"n_elements": 256}, 0.9),
    ],
)
def test_the_generalist_carries_over(test_set, keywords, share):
    assert evaluate("generalist", test_set, slots=32, workers=1, **keywords)["share"][0] > share
