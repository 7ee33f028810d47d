"""What was made on an accelerator is right, and opens in this process, which does not have that device."""

import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import on_device
import pandas as pd
import pytest
import torch
from stable_baselines3 import SAC

import star_agents
from star_agents.training import resume
from star_agents.training.runs.folder import RunFolder
from star_env.commands.launch import train as command

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("on_device")
    subprocess.run([sys.executable, on_device.__file__, "strict", folder], check=True)
    return folder


def test_agents_and_the_reward_give_what_they_do_on_the_cpu(made):
    with np.load(made / "found.npz") as found:
        for name in on_device.AGENTS:
            np.testing.assert_allclose(found[name], on_device.actions_of(name, "cpu"), atol=1e-3)
        np.testing.assert_array_equal(found["gradient"], on_device.gradient_of_reward("cpu"))


def test_what_workers_get_and_the_suite_keeps_opens_without_the_device(made):
    assert pickle.loads((made / "parcel.pkl").read_bytes()).tolist() == [0, 1, 2]
    seen = gym.make("StarCR-Easy-v0").reset(seed=0)[0]
    for name, content in on_device.policies_on("cpu").items():
        policies = pickle.loads((made / f"{name}.pkl").read_bytes()), pickle.loads(content)
        actions = [each.predict(seen)[0] if name == "model" else each.predict(seen) for each in policies]
        np.testing.assert_array_equal(*actions)


def test_every_kind_of_run_goes_on_without_its_device(made):
    model, agent = SAC.load(made / "sac" / "model.zip"), star_agents.load(made / "sac")
    assert model.num_timesteps == 16
    assert isinstance(agent.network, type(model.policy.structured_actor))
    for name in on_device.RUNS:
        steps = RunFolder(made / name).record()["settings"]["steps"]
        if name == "graph":
            command(["--resume", str(made / name), "--device", "cpu", "--steps", str(2 * steps), "--quiet"])
        else:
            with pytest.raises(ValueError, match="device must be one that torch can use here"):
                resume(made / name, device="strict")
            with pytest.warns(UserWarning, match="on the CPU, since there is no strict here"):
                resume(made / name, steps=2 * steps, progress=False)
        history = pd.read_csv(made / name / "progress.csv")
        assert history["steps"].tolist() == [0, steps, 2 * steps]
        assert (history["validation_reward"] > 0).all()
        assert torch.load(made / name / "checkpoint.pt")["history"][-1]["steps"] == 2 * steps
