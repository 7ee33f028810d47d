import pickle

import numpy as np
import pytest
import torch

import star_agents
from star_agents.trained.agent import agent_file
from star_env import StarCREnv, StarCRVectorEnv
from star_env.evaluation import evaluate
from star_env.evaluation.players.methods import AGENTS
from support import reference, started


@pytest.mark.parametrize(
    "name", [name for name in star_agents.SHIPPED if name.startswith(("rl-", "gradient-"))]
)
def test_a_shipped_agent_on_the_reference_set(name, monkeypatch):
    for module, function in ((pickle, "load"), (pickle, "loads"), (pickle, "Unpickler"), (torch, "load")):
        monkeypatch.setattr(module, function, None)
    agent, (kind, surface) = star_agents.load(name), name.split("-")
    monkeypatch.undo()
    problems, expected = reference("default")
    envs = StarCRVectorEnv(len(problems), surface=surface)
    rewards = envs.step(agent.predict(envs.reset(options={"problem": problems})[0])[0])[1]
    assert rewards.mean() >= {"rl": 0.75, "gradient": 0.93}[kind] * expected[f"{surface}_sum_rate"].mean()
    assert agent_file(name).stat().st_size < 2e6
    assert agent.about["command"].startswith(
        "star-train --algo " + {"rl": "td3", "gradient": "gradient"}[kind]
    )
    assert agent.about["settings"]["init"] is None
    assert name in AGENTS


@pytest.mark.parametrize("surface", ["independent", "coupled"])
@pytest.mark.parametrize("sweep", [{"n_elements": [20, 80]}, {"it_limit_dbm": [-100, -80]}])
def test_the_gradient_agents_carry_over(surface, sweep):
    assert (
        evaluate(f"gradient-{surface}", surface=surface, sweep=sweep, slots=60, workers=1)["share"].min()
        >= 0.85
    )


def test_predict_takes_other_n_dicts_batches_and_silence():
    agent = star_agents.load("gradient-independent")
    flat, by_name = (StarCREnv(n_elements=12, observation=kind).reset(seed=0)[0] for kind in ("flat", "dict"))
    action, state = agent.predict(flat, deterministic=True)
    assert (action.shape, action.dtype, state) == ((48,), np.float32, None)
    np.testing.assert_array_equal(agent.predict(by_name)[0], action)
    np.testing.assert_allclose(agent.predict([flat] * 70)[0], [action] * 70, atol=1e-3)
    env = started()
    silent = env.problem.replace(
        **{name: np.zeros(shape) for name, shape in env.problem.sizes.link_shapes.items()}
    )
    assert env.step(agent.predict(env.reset(options={"problem": silent})[0])[0])[1] == 0


def test_a_misfit_names_what_differs():
    with pytest.raises(ValueError, match="surface is 'coupled', not 'independent'"):
        star_agents.load("rl-independent", StarCREnv(surface="coupled"))
    env = StarCREnv(n_su=3)
    with pytest.raises(ValueError, match=r"users or antennas differs.*n_su=2.*load\(name, env\)"):
        star_agents.load("rl-independent").predict(env.reset(seed=0)[0])
    assert env.step(star_agents.load("rl-independent", env).predict(env.reset(seed=0)[0])[0])[1] > 1


def test_a_bad_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="Did you mean 'rl-coupled'"):
        star_agents.load("rl-copled")
    whole = agent_file("rl-coupled").read_bytes()
    for content, message in (
        (whole[:-50], "not a whole agent file"),
        (whole.replace(b'version\\": 1', b'version\\": 4'), "format_version 4"),
    ):
        (tmp_path / "agent.safetensors").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            star_agents.load(tmp_path)
