import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO, SAC, TD3

import star_agents
from star_agents.training import Settings, resume, train
from star_agents.training.runs.folder import RunFolder
from star_agents.training.runs.validation import split_channels
from star_env import ENVIRONMENTS, StarCREnv
from star_env.commands.launch import train as command
from support import DATA, ROOT, reference, running, wait_until

TINY = {
    "steps": 192,
    "interval": 64,
    "num_envs": 4,
    "batch_size": 8,
    "buffer_size": 100,
    "rounds": 1,
    "validation_slots": 4,
}


def progress(folder):
    return pd.read_csv(folder / "progress.csv").drop(columns="seconds")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "steps", "floor"), [("gradient", 3200, 0.85), ("td3", 3200, 0.8), ("sac", 3200, 0.8)]
)
def test_a_short_run_learns(tmp_path, algo, steps, floor):
    train(tmp_path, Settings(algo, steps=steps, interval=steps // 2, validation_slots=48), progress=False)
    shares = progress(tmp_path)["validation_share"]
    assert shares.iloc[0] + 0.15 < shares.iloc[-1] > floor


@pytest.mark.slow
def test_stock_ppo_learns_on_the_static_channel():
    env = gym.make("StarCR-Static-v0")
    model, observation = PPO("MlpPolicy", env, seed=0), env.reset(seed=0)[0]
    before = np.mean([env.step(model.predict(observation)[0])[1] for _ in range(200)])
    assert env.step(model.learn(10_000).predict(observation, deterministic=True)[0])[1] > 1.5 * before


@pytest.mark.slow
def test_an_agent_learns_to_keep_the_mean_cost_under_its_bound(tmp_path):
    keywords = ENVIRONMENTS["StarCR-Static-v0"] | {
        "control": "joint",
        "constraint": "cost",
        "it_limit_dbm": -70,
    }
    train(
        tmp_path, Settings("ppo", "mlp", steps=51_200, noise=0.15, cost_limit=0.5), keywords, progress=False
    )
    table = progress(tmp_path)
    assert table["train_cost"].iloc[1] > 1.0 > 0.5 > table["train_cost"].iloc[-3:].max()
    assert table["validation_cost"].iloc[-1] < 0.5
    assert table["validation_share"].iloc[-1] > 0.6


@pytest.mark.parametrize("algo", ["gradient", "td3", "sac", "ppo"])
@pytest.mark.parametrize("policy", ["structured", "mlp"])
@pytest.mark.filterwarnings("ignore:(num_envs|buffer_size|rounds) has no effect")
def test_an_interrupted_run_resumes_as_the_same_run(tmp_path, monkeypatch, algo, policy):
    settings, keywords = Settings(algo, policy, **TINY), {"n_elements": 4}
    agent = train(tmp_path / "whole", settings, keywords, progress=False)
    save = RunFolder.save_checkpoint

    def interrupt(self, checkpoint):
        if len(checkpoint["history"]) == 3:
            raise KeyboardInterrupt
        save(self, checkpoint)

    with monkeypatch.context() as patch:
        patch.setattr(RunFolder, "save_checkpoint", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train(tmp_path / "cut", settings, keywords, progress=False)
    resume(tmp_path / "cut", progress=False)
    table = progress(tmp_path / "whole")
    pd.testing.assert_frame_equal(progress(tmp_path / "cut"), table, check_exact=True)
    assert table["validation_reward"].nunique() > 1
    assert agent.about["best"]["validation_reward"] == pytest.approx(table["validation_reward"].max())


@pytest.mark.parametrize("algorithm", [TD3, SAC, PPO])
@pytest.mark.filterwarnings("ignore:(num_envs|buffer_size|rounds) has no effect")
def test_the_stored_mlp_acts_as_sb3s_model_does(tmp_path, monkeypatch, algorithm):
    monkeypatch.setattr("star_agents.training.runs.run.Run._merit", lambda self, line: line["steps"])
    agent = train(
        tmp_path, Settings(algorithm.__name__.lower(), "mlp", **TINY), {"n_elements": 4}, progress=False
    )
    observation = StarCREnv(n_elements=4).reset(seed=0)[0]
    theirs = algorithm.load(tmp_path / "model.zip").predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(agent.predict(observation)[0], theirs, atol=1e-6)
    with pytest.raises(ValueError, match="n_elements is 5, not 4"):
        star_agents.load(tmp_path, StarCREnv(n_elements=5))


@pytest.mark.slow
def test_the_command_survives_a_kill_and_never_overwrites(tmp_path, capsys):
    arguments = ["--algo", "gradient", "--steps", "1280", "--interval", "128", "--rounds", "1", "--quiet"]
    arguments += ["--channels", str(DATA / "default.npz"), "--out", str(tmp_path)]
    with running(ROOT / "train.py", *arguments):
        wait_until(lambda: (tmp_path / "progress.csv").exists() and len(progress(tmp_path)) > 2)
        with pytest.raises(OSError, match="Another process"):
            resume(tmp_path)
    before = pd.read_csv(tmp_path / "progress.csv")
    for extra, message in (([], "is in use"), (["--resume", "--seed", "1"], "has seed=0; got 1")):
        with pytest.raises(SystemExit, match="2"):
            command([*arguments, *extra])
        assert message in capsys.readouterr().err
    command([*arguments, "--resume"])
    after = pd.read_csv(tmp_path / "progress.csv")
    assert len(before) < len(after) == 11
    pd.testing.assert_frame_equal(after[: len(before) - 1], before[:-1])
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["format_version"], record["settings"]["seed"]) == (1, 0)
    assert record["versions"]["torch"] == torch.__version__
    assert (tmp_path / "learning_curve.png").exists()
    assert list((tmp_path / "tensorboard").iterdir())


@pytest.mark.parametrize("algo", ["td3", "sac", "ppo"])
@pytest.mark.filterwarnings("ignore:(num_envs|buffer_size|rounds) has no effect")
def test_sb3_goes_on_from_a_gradient_trained_actor(tmp_path, algo):
    settings = Settings(
        algo, **TINY | {"rounds": 6, "steps": 128}, init="gradient-independent", learning_rate=1e-4
    )
    train(tmp_path, settings, progress=False)
    first, held, moved = progress(tmp_path)["validation_share"]
    assert first == held != moved > 0.9


@pytest.mark.filterwarnings("ignore:(num_envs|buffer_size|rounds) has no effect")
def test_own_channels_are_split_and_kept_with_the_run(tmp_path):
    problems = reference("default")[0]
    training, validation = (each["channels"] for each in split_channels({"channels": DATA / "default.npz"}))
    assert (training, validation) == (problems[:22], problems[22:])
    train(tmp_path, Settings("gradient", **TINY), {"channels": problems}, progress=False)
    resume(tmp_path, steps=256, progress=False)
    assert list(progress(tmp_path)["steps"]) == [0, 64, 128, 192, 256]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--algo", "td4"], "Did you mean 'td3'"),
        (["--steps", "0"], "steps must be"),
        (["--n-su", "0"], "n_su must be"),
        (["--device", "abacus"], "device must be"),
        (["--cost-limit", "1"], "constraint='cost'"),
        (["--init", "rl-coupled"], "surface is 'independent', not 'coupled'"),
        (["--test-set", "easy-v0"], "(As flags: --policy mlp)"),
        (
            ["--algo", "gradient", "--control", "joint", "--constraint", "cost", "--policy", "graph"],
            "--algo ppo, --policy mlp)",
        ),
        (["--resume"], "not a run folder"),
    ],
)
def test_bad_input_ends_the_command_before_anything_is_written(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        command([*arguments, "--out", str(tmp_path / "run")])
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("algo", "objective"), [("gradient", "energy_efficiency"), ("td3", "qos")])
def test_structured_policies_train_on_other_objectives(tmp_path, algo, objective):
    settings = Settings(algo, steps=640, interval=320, rounds=2, validation_slots=16)
    best = train(tmp_path, settings, {"n_elements": 16, "objective": objective}, progress=False).about["best"]
    history = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)
    assert history["validation_reward"][0] < best["validation_reward"] < best["oracle_reward"]
