"""The graph network: its symmetries, that it learns, and its file."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import star_agents
from star_agents import Agent, GraphPPOPolicy
from star_agents.networks.graph import GraphNetwork
from star_agents.training import Settings, train

SMALL = {"n_elements": 6, "n_su": 3, "n_pu": 2, "control": "joint", "su_weight": [1.0, 0.5, 0.2]}
PILOTS = {"observation": "pilots", "pilot_patterns": 3}
TWO_SURFACES = {"ris_positions_m": [(0, 30), (4, 33)], "n_elements": 3}


def network_for(env):
    torch.manual_seed(0)
    return GraphNetwork(env.observation_space.layout, env.action_space.layout, 2, 8)


def act(network, parts):
    flat = np.concatenate([each.ravel() for each in parts.values()])
    action = network(torch.as_tensor(flat)[None])[0].detach().numpy()
    assert np.abs(action).max() <= 1.0
    return action[:24].reshape(2, 6, 2), action[24:].reshape(3, -1)


@pytest.mark.parametrize(
    "keywords", [{}, {"observation": "cascaded"}, PILOTS, {"n_eve": 2}, TWO_SURFACES, PILOTS | TWO_SURFACES]
)
def test_reordering_users_reorders_the_beams_and_keeps_the_surface(keywords):
    env = gym.make("StarCR-v0", **SMALL | keywords)
    network, parts = network_for(env), env.observation_space.layout.split(env.reset(seed=0)[0])
    orders = {"su": [2, 0, 1], "pu": [1, 0], "it": [1, 0], "eve": [1, 0]}
    moved = {
        name: part[next((orders[word] for word in name.split("_") if word in orders), slice(None))]
        for name, part in parts.items()
    }
    (surface, beams), (moved_surface, moved_beams) = act(network, parts), act(network, moved)
    assert np.abs(beams - beams[orders["su"]]).max() > 1e-3
    np.testing.assert_allclose(moved_surface, surface, atol=1e-5)
    np.testing.assert_allclose(moved_beams, beams[orders["su"]], atol=1e-5)


@pytest.mark.parametrize("observation", ["flat", "cascaded"])
def test_reordering_elements_reorders_the_surface_and_keeps_the_beams(observation):
    env, order = gym.make("StarCR-v0", observation=observation, **SMALL), [3, 0, 5, 1, 2, 4]
    network, parts = network_for(env), env.observation_space.layout.split(env.reset(seed=0)[0])
    moved = {name: x[:, :, order] if name[:4] in ("ris_", "via_") else x for name, x in parts.items()}
    moved |= {"sbs_ris": parts["sbs_ris"][order]} if observation == "flat" else {}
    (surface, beams), (moved_surface, moved_beams) = act(network, parts), act(network, moved)
    assert np.abs(surface - surface[:, order]).max() > 1e-3
    np.testing.assert_allclose(moved_surface, surface[:, order], atol=1e-5)
    np.testing.assert_allclose(moved_beams, beams, atol=1e-5)


def test_it_learns_the_surface_and_the_beam_by_the_gradient_and_then_fits_other_sizes(tmp_path):
    keywords = {"n_elements": 8, "n_su": 1, "n_pu": 0, "sbs_antennas": 2, "su_antennas": 1}
    keywords |= {"reference_gain_db": -20, "control": "joint"}
    settings = Settings(
        "gradient", "graph", steps=1920, interval=960, rounds=1, width=16, validation_slots=32
    )
    agent = train(
        tmp_path / "run", dataclasses.replace(settings, learning_rate=0.02), keywords, progress=False
    )
    assert agent.about["best"]["validation_share"] > 0.9
    env = gym.make("StarCR-v0", **keywords | {"n_elements": 12, "n_su": 2})
    assert env.action_space.contains(agent.fitted_to(env).predict(env.reset(seed=0)[0])[0])
    with pytest.raises(ValueError, match="sbs_antennas is 3, not 2"):
        agent.fitted_to(gym.make("StarCR-v0", **keywords | {"sbs_antennas": 3}))


def test_as_an_sb3_policy_on_pilots_it_trains_and_is_saved_both_ways(tmp_path):
    env = gym.make("StarCR-v0", **SMALL | PILOTS)
    model = PPO(GraphPPOPolicy, env, n_steps=8, batch_size=8, n_epochs=1, policy_kwargs={"rounds": 1})
    observation, network = env.reset(seed=0)[0], model.policy.network
    before = model.predict(observation, deterministic=True)[0]
    action = model.learn(8).predict(observation, deterministic=True)[0]
    assert np.abs(action - before).max() > 1e-5
    model.save(tmp_path / "model.zip")
    Agent(network, network.observations, network.actions).save(tmp_path / "agent.safetensors")
    for loaded in (PPO.load(tmp_path / "model.zip"), star_agents.load(tmp_path, env)):
        np.testing.assert_allclose(loaded.predict(observation, deterministic=True)[0], action, atol=1e-6)
    for name, value in (("pilot_patterns", 4), ("phase_bits", 2), ("n_elements", 7)):
        with pytest.raises(ValueError, match=f"{name} is {value}"):
            star_agents.load(tmp_path, gym.make("StarCR-v0", **SMALL | PILOTS | {name: value}))
    network.to_surface = torch.nn.Sequential(network.to_surface, torch.nn.Tanh())
    with pytest.raises(ValueError, match="other layers"):
        Agent(network, network.observations, network.actions).save(tmp_path / "other.safetensors")


@pytest.mark.parametrize(
    ("keywords", "text"),
    [
        ({"action": "polar"}, "cartesian"),
        ({"access": "rsma"}, "one beam for each SU"),
        (PILOTS | {"pilot_patterns": 0}, "pilot_patterns=0"),
    ],
)
def test_what_it_cannot_do_is_refused(keywords, text):
    with pytest.raises(ValueError, match=text):
        network_for(gym.make("StarCR-v0", **SMALL | keywords))
    with pytest.raises(ValueError, match="needs algo='gradient' or 'ppo'"):
        Settings("td3", "graph")
