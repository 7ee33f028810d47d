"""Agents on an active surface and on several: what their files hold, and what they refuse."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
import safetensors
from torch import nn

import star_agents
from star_agents import Agent
from star_env.envs.blueprint import Blueprint


def layouts(**keywords):
    blueprint = Blueprint({"n_elements": 4, **keywords})
    return blueprint.observations, blueprint.actions


def several(layout):
    return dataclasses.replace(layout, sizes=layout.sizes.changed(n_surfaces=2))


@pytest.mark.parametrize(
    ("observations", "actions", "version"),
    [
        (*layouts(), 1),
        (*layouts(amplifier_gain_db=17, surface_power_dbm=-3, surface="coupled", phase_bits=2), 2),
        (*map(several, layouts()), 2),
    ],
)
def test_a_file_keeps_the_layouts_and_is_newer_only_where_it_must_be(
    observations, actions, version, tmp_path
):
    path = tmp_path / "agent.safetensors"
    Agent(nn.Linear(observations.length, actions.length), observations, actions).save(path)
    loaded = star_agents.load(path)
    assert (loaded.observations, loaded.actions) == (observations, actions)
    with safetensors.safe_open(path, "pt") as file:
        assert json.loads(file.metadata()["star_agents"])["format_version"] == version


def test_parts_that_an_agent_was_not_fitted_to_are_refused():
    agent = star_agents.load("generalist")
    with pytest.raises(ValueError, match="an active surface"):
        agent.predict(gym.make("StarCR-Active-v0", observation="dict").reset(seed=0)[0])
    with pytest.raises(ValueError, match="number or kind of surfaces"):
        agent.predict(gym.make("StarCR-Active-v0").reset(seed=0)[0])
    parts = gym.make("StarCR-v0", observation="dict").reset(seed=0)[0]
    with pytest.raises(ValueError, match="another number of surfaces"):
        agent.predict(parts | {"su_side": np.zeros((2, 2))})
