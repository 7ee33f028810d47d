"""An agent acts with the weights that it has, is saved as it is, and keeps up with its environment."""

import collections
import pickle

import gymnasium as gym
import numpy as np
import pytest
import torch
from example_parts import Lossy
from torch import nn
from torch.nn.utils import prune

import star_agents
from star_agents.networks.actor import StructuredActor
from star_env import StarCREnv

ENV = StarCREnv(n_elements=4)
SEEN = ENV.reset(seed=0)[0]
N_IN, N_OUT = len(SEEN), ENV.action_space.shape[0]


class Mirrored(StructuredActor):
    def forward(self, observations):
        return -super().forward(observations)


def write_through_numpy(actor):
    actor.rounds[-1].write.weight.detach().numpy()[:] = 0


def swap_the_data(actor):
    actor.rounds[-1].write.weight.data = torch.zeros(12, 32)


CHANGES = {
    "data": lambda actor: actor.rounds[-1].write.weight.data.zero_(),
    "numpy": write_through_numpy,
    "storage": swap_the_data,
    "parameter": lambda actor: setattr(actor.rounds[-1].write, "weight", nn.Parameter(torch.zeros(12, 32))),
    "round": lambda actor: actor.rounds.pop(-1),
    "activation": lambda actor: actor.rounds[-1].mix.__setitem__(1, nn.Tanh()),
    "pruning": lambda actor: prune.l1_unstructured(actor.rounds[-1].write, "weight", 0.9),
    "hook": lambda actor: actor.register_forward_hook(lambda _, __, actions: -actions),
    "subclass": lambda actor: setattr(actor, "__class__", Mirrored),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_compiled_backend_follows_any_change_of_its_network(change):
    compiled, plain = (
        star_agents.load("rl-independent", ENV, backend=each) for each in ("compiled", "torch")
    )
    before = compiled.predict(SEEN)[0]
    for agent in (compiled, plain):
        CHANGES[change](agent.network)
    assert np.abs(plain.predict(SEEN)[0] - before).max() > 0.01
    np.testing.assert_allclose(compiled.predict(SEEN)[0], plain.predict(SEEN)[0], atol=2e-3)


@pytest.mark.parametrize(
    ("change", "named"), [("activation", "rounds.5"), ("pruning", "rounds.5"), ("subclass", "Mirrored")]
)
def test_an_altered_actor_is_not_saved_as_a_plain_one(tmp_path, change, named):
    agent = star_agents.load("rl-independent")
    CHANGES[change](agent.network)
    with pytest.raises((TypeError, ValueError), match=named):
        agent.save(tmp_path / "agent")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["rl-independent", "tracking", "budget"])
def test_inference_mode_changes_nothing(name):
    env = gym.make("StarCR-v0" if "-" in name else f"StarCR-{name.title()}-v0", n_elements=4)
    seen = env.reset(seed=0)[0]
    with torch.inference_mode():
        agent = star_agents.load(name, env, backend="compiled")
        inside = [each.predict(seen)[0] for each in (agent, pickle.loads(pickle.dumps(agent)))]
    np.testing.assert_array_equal(
        inside, [star_agents.load(name, env, backend="compiled").predict(seen)[0]] * 2
    )
    agent.network(torch.tensor(seen[None]))[0, 0].backward()
    assert agent.network.opening.read.weight.grad.any()


def stock(*middle):
    network = nn.Sequential(collections.OrderedDict(first=nn.Linear(N_IN, 8), rest=nn.Sequential(*middle)))
    return star_agents.Agent(
        network.append(nn.Linear(8, N_OUT)), ENV.blueprint.observations, ENV.blueprint.actions
    )


@pytest.mark.parametrize(
    "middle",
    [
        lambda: [nn.LeakyReLU(0.3), nn.Linear(8, 8, bias=False), nn.GELU("tanh")],
        lambda: [nn.LayerNorm(8, eps=0.5), nn.Hardtanh(0.0, 0.2), nn.PReLU(8), nn.Softplus(3.0)],
        lambda: [nn.Linear(8, 8), nn.Tanh()] * 2,
    ],
)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_saved_network_comes_back_exactly(tmp_path, middle, dtype):
    agent = stock(*middle())
    agent.network.to(dtype)
    agent.save(tmp_path / "agent")
    np.testing.assert_array_equal(
        star_agents.load(tmp_path / "agent").predict(SEEN)[0], agent.predict(SEEN)[0]
    )


@pytest.mark.parametrize("layer", [nn.Dropout(), type("Linear2", (nn.Linear,), {})(8, 8), nn.BatchNorm1d(8)])
def test_a_layer_that_the_file_cannot_hold_is_named(tmp_path, layer):
    with pytest.raises(TypeError, match=f"module {type(layer).__name__},"):
        stock(layer).save(tmp_path / "agent")


@pytest.mark.parametrize("surface", ["time_switching", Lossy()])
def test_the_generalist_is_saved_on_any_surface(tmp_path, surface):
    agent = star_agents.load("generalist", StarCREnv(n_elements=4, surface=surface), backend="compiled")
    agent.save(tmp_path / "agent")
    again = star_agents.load(tmp_path / "agent", backend="compiled")
    np.testing.assert_array_equal(again.predict(SEEN)[0], agent.predict(SEEN)[0])


def test_an_agent_whose_scheduler_is_off_is_saved_so(tmp_path):
    env = gym.make("StarCR-Queue-v0", arrival_probability=1.0)
    agent, seen = star_agents.load("queue", env).without_scheduler(), env.reset(seed=0)[0]
    agent.save(tmp_path / "agent")
    np.testing.assert_array_equal(
        star_agents.load(tmp_path / "agent").predict(seen)[0], agent.predict(seen)[0]
    )


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, star_agents.StarVecEnv])
@pytest.mark.parametrize(
    ("name", "env_id", "changes"),
    [
        ("budget", "StarCR-Budget-v0", {"it_peak_db": 3.0, "episode_slots": 8}),
        ("generalist", "StarCR-v0", {"phase_bits": 1}),
    ],
)
def test_a_loaded_agent_follows_configure(make, name, env_id, changes):
    env = make(env_id, n_elements=8)
    agent = star_agents.load(name, env, backend="compiled")
    left_behind = pickle.loads(pickle.dumps(agent))
    env.unwrapped.configure(**changes)
    seen = env.reset() if make is star_agents.StarVecEnv else env.reset(seed=0)[0]
    wanted = star_agents.load(name, env, backend="compiled").predict(seen)[0]
    np.testing.assert_array_equal(agent.predict(seen)[0], wanted)
    assert not np.array_equal(left_behind.predict(seen)[0], wanted)


def test_an_agent_that_no_longer_fits_says_so():
    env = StarCREnv(n_elements=4)
    agent = star_agents.load("rl-independent", env)
    env.configure(surface="coupled")
    with pytest.raises(ValueError, match="surface is 'coupled', not 'independent'"):
        agent.predict(env.reset(seed=0)[0])
