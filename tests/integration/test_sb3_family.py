import importlib
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from star_baselines import JointSurface, scheduled
from star_env.evaluation import evaluate, score_slots
from star_env.evaluation.slot_sets import TEST_SEED


def played(model, env, remembers):
    (observation, _), state, rewards = env.reset(seed=TEST_SEED + 1), None, []
    for _ in range(4):
        action, state = model.predict(observation, state if remembers else None, deterministic=True)
        observation, reward, *_ = env.step(action)
        rewards.append(reward)
    return rewards


@pytest.mark.parametrize("given", ["live", "saved", "scheduled"])
def test_a_recurrent_policy_is_scored_with_its_memory(given, tmp_path):
    keywords = {"n_elements": 4, "episode_slots": 4}
    env = gym.make("StarCR-Budget-v0", **keywords)
    env = JointSurface(env) if given == "scheduled" else env
    shape = {"lstm_hidden_size": 8}
    model = RecurrentPPO("MlpLstmPolicy", env, 0.01, 16, 16, policy_kwargs=shape, seed=0).learn(32)
    model.save(tmp_path / "model.zip")
    method = {"live": model, "saved": tmp_path / "model.zip", "scheduled": scheduled(model)}[given]
    rows = score_slots({"lstm": method}, "budget-v0", slots=8, workers=1, add_joint=False, **keywords)
    np.testing.assert_allclose(rows["reward"][4:], played(model, env, True), rtol=1e-5)
    assert not np.allclose(rows["reward"][4:], played(model, env, False), rtol=1e-3)


def zoo(folder, algorithm, env_id, *flags):
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", algorithm, "--env", env_id, "--seed", "0"]
    command += ["--gym-packages", "star_env", "--conf-file", f"star_agents.zoo.{algorithm}", *flags]
    subprocess.run(command, cwd=folder, check=True)
    return folder / "logs" / algorithm / f"{env_id}_1" / f"{env_id}.zip"


def test_the_zoo_learns_the_easy_task(tmp_path):
    model = zoo(tmp_path, "ppo", "StarCR-Easy-v0", "-n", "10240")
    table = evaluate([model, "random"], "easy-v0", slots=100, workers=1)
    assert table["share_low"][0] > table["share_high"][1]


def test_the_zoo_trains_the_structured_policy(tmp_path):
    model = zoo(tmp_path, "td3", "StarCR-v0", "-n", "1920")
    table = evaluate([model, "untrained"], slots=50, workers=1)
    assert table["share_low"][0] > table["share_high"][1]


def test_the_zoo_trains_under_joint_surface(tmp_path):
    model = zoo(tmp_path, "ppo", "StarCR-Queue-v0", "-n", "64", "--hyperparams", "n_steps:64")
    table = evaluate({"zoo": scheduled(PPO.load(model))}, "queue-v0", slots=64, workers=1)
    assert not table["failures"].any()
    assert table["share"][0] > 0.3


@pytest.mark.parametrize("algorithm", ["ppo", "td3"])
def test_the_zoo_takes_every_entry(algorithm, tmp_path):
    from argparse import Namespace

    from rl_zoo3.exp_manager import ExperimentManager

    module = f"star_agents.zoo.{algorithm}"
    for env_id, entry in list(importlib.import_module(module).hyperparams.items()):
        wrapped = "env_wrapper" in entry  # The Zoo takes the entry apart.
        manager = ExperimentManager(Namespace(), algorithm, env_id, str(tmp_path), config=module, verbose=0)
        model, _ = manager.setup_experiment()
        assert model.env.env_is_wrapped(JointSurface)[0] == wrapped
        assert np.isfinite(model.env.step(model.predict(model.env.reset())[0])[1]).all()
