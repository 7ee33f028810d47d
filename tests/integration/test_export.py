"""Exported actors against the compiled kernel, on other slots and batch sizes than their example's."""

import numpy as np
import onnxruntime
import pytest
import torch
from stable_baselines3 import TD3

import star_agents
from star_agents.networks.actor import StructuredActor
from star_agents.networks.graph import GraphNetwork
from star_env import StarCREnv, StarCRVectorEnv

ANY_BATCH = ({0: torch.export.Dim("batch")},)
SLOTS = 33
pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec.* is deprecated")  # Torch's own, in its exporter.


def slots_of(keywords):
    envs = StarCRVectorEnv(SLOTS, **keywords)
    return envs, envs.reset(seed=0)[0]


def rewards_of(envs, actions):
    envs.reset(seed=0)
    return envs.step(actions)[1]


def in_onnxruntime(actor, example, path):
    torch.onnx.export(actor.eval(), (torch.tensor(example),), path, dynamic_shapes=ANY_BATCH, verbose=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    return lambda seen: session.run(None, {session.get_inputs()[0].name: seen})[0]


def test_an_sb3_models_actor_exports_with_torch():
    keywords = {"n_elements": 8, "surface": "coupled", "pbs_interference": "none"}
    seen = slots_of(keywords)[1]
    model = TD3(
        star_agents.StarTD3Policy, StarCREnv(**keywords), buffer_size=8, seed=0, policy_kwargs={"rounds": 1}
    )
    module = torch.export.export(model.actor, (torch.tensor(seen[:2]),), dynamic_shapes=ANY_BATCH).module()
    with torch.no_grad():
        np.testing.assert_allclose(module(torch.tensor(seen[2:])), model.predict(seen[2:])[0], atol=2e-3)


def test_an_actor_that_predicts_and_settles_earns_the_same_in_onnxruntime(tmp_path):
    keywords = {"n_elements": 8, "phase_bits": 2, "action": "polar", "csi_history": 2, "speed_mps": 3.0}
    envs, seen = slots_of(keywords)
    torch.manual_seed(0)
    actor = StructuredActor(envs.blueprint.observations, envs.blueprint.actions, 1, settling=1, taps=2)
    act = in_onnxruntime(actor, seen[:2], tmp_path / "actor.onnx")
    for count in (1, 3):
        np.testing.assert_allclose(act(seen[-count:]), act(seen)[-count:], atol=1e-4)
    with torch.no_grad():
        wanted = rewards_of(envs, actor(torch.tensor(seen)).numpy())
    np.testing.assert_allclose(rewards_of(envs, act(seen)), wanted, rtol=1e-3)


def test_a_graph_network_on_pilots_exports_and_compiles_as_one_graph(tmp_path):
    envs, seen = slots_of({"n_elements": 4, "observation": "pilots", "pilot_patterns": 3})
    torch.manual_seed(0)
    network = GraphNetwork(envs.blueprint.observations, envs.blueprint.actions, 1, 4)
    wanted = network(torch.tensor(seen)).detach()
    np.testing.assert_allclose(
        in_onnxruntime(network, seen[:2], tmp_path / "graph.onnx")(seen), wanted, atol=1e-5
    )
    with torch.autocast("cpu"):
        assert torch.compile(network, backend="eager", fullgraph=True)(torch.tensor(seen)).equal(wanted)
