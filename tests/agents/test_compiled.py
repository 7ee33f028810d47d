"""The kernels against the torch actor, which is their definition, and against `signal_model`."""

import copy
import pickle

import numpy as np
import pytest
import torch

import star_agents
from star_agents.compiled import entries, iterate, rounds, step
from star_agents.compiled.workspace import new_workspace
from star_agents.networks.actor import StructuredActor
from star_env import StarCREnv, StarCRVectorEnv, get_surface, signal_model
from star_env.common.structs import struct
from star_env.evaluation import Method
from support import assert_on_surface, started

SCENARIOS = [
    {},
    {"surface": "coupled", "n_su": 3, "n_pu": 2, "n_elements": 9, "it_limit_dbm": -70},
    {"surface": "equal_split", "n_pu": 0, "su_antennas": 3, "sbs_antennas": 2, "action": "polar"},
    {"surface": "conventional", "n_su": 1, "pu_antennas": 1, "sbs_antennas": 1, "su_antennas": 1},
    {"phase_bits": 2, "n_elements": 12},
    {"surface": "mode_switching", "n_elements": 12, "su_weight": [1.0, 0.0]},
    {"n_elements": 400, "pbs_interference": "none"},
    {"n_su": 4, "traffic": "packets", "arrival_probability": 0.5, "n_elements": 8},
    {"n_eve": 2, "eve_antennas": 1, "n_elements": 12, "access": "rsma"},
    {"n_eve": 1, "eve_antennas": 3, "pu_antennas": 1, "n_elements": 6},
    {"ris_positions_m": [(0, 30), (8, 27), (-7, 33)], "n_elements": 5, "n_su": 3, "n_eve": 1},
    {"ris_positions_m": [(0, 30), (8, 27)], "n_elements": 6, "amplifier_gain_db": 40, "phase_bits": 2},
    {"amplifier_gain_db": 20, "n_elements": 8, "n_pu": 0, "n_eve": 1},
]


def trained_actor(keywords):
    envs = StarCRVectorEnv(6, **keywords)
    actor = StructuredActor(envs.blueprint.observations, envs.blueprint.actions, settling=3, momentum=0.2)
    for mixer in actor.settling:
        mixer.initialise(torch.Generator().manual_seed(0))
    actor.load_state_dict(star_agents.load("gradient-independent").network.state_dict(), strict=False)
    return actor, torch.as_tensor(envs.reset(seed=0)[0])


@pytest.mark.parametrize("keywords", SCENARIOS, ids=str)
def test_actions_and_gradients_are_those_of_torch_in_double_precision(keywords):
    actor, observations = trained_actor(keywords)
    exact = copy.deepcopy(actor).double()
    wanted = exact(observations.double())
    with torch.no_grad():
        np.testing.assert_allclose(actor(observations), wanted, atol=2e-4)
    actions = actor(observations)
    np.testing.assert_allclose(actions.detach(), wanted.detach(), atol=2e-4)
    direction = torch.randn(actions.shape, generator=torch.Generator().manual_seed(0))
    ours, theirs = (
        torch.cat(
            [
                each.ravel()
                for each in torch.autograd.grad(
                    (x * direction).sum(), [*net.parameters()], materialize_grads=True
                )
            ]
        )
        for x, net in ((actions, actor), (wanted, exact))
    )
    assert (ours - theirs).norm() < 2e-3 * theirs.norm()


@pytest.mark.parametrize(
    "keywords", [{}, {"n_su": 3, "n_pu": 2, "su_antennas": 3, "pu_antennas": 1}], ids=str
)
def test_the_sinrs_and_loads_that_a_round_sees_are_the_models(keywords):
    env, surface = StarCREnv(n_elements=8, **keywords), get_surface("independent")
    frames, problem = env.reset(seed=0)[0][None], env.problem
    sizes, scheduled = problem.sizes, np.zeros(2)
    workspace = struct(new_workspace(sizes, surface, surface, 1))
    counts = workspace.sizes
    batch = rounds.Rounds(workspace, frames)
    points, features = batch.play(None, torch.zeros(1, sizes.n_users, 2), scheduled)
    v, beams = iterate.split(counts, iterate.iterate_in(counts, points[0].numpy()).variables)
    signals = signal_model(problem, v, beams.T * np.sqrt(problem.power_w))
    loads = signals.interference_w / problem.it_limit_w
    seen = features[0, sizes.n_su :, iterate.TOTAL_POWER].numpy()
    np.testing.assert_allclose(np.exp(4 * seen), loads + 1e-3, rtol=1e-4)

    batch.play(points, torch.zeros(1, sizes.n_users, 6), scheduled)  # Outputs of 0 leave the beams ungated.
    taken = workspace.step
    powers = abs(taken.signals[: sizes.n_su]) ** 2
    sinrs = powers.diagonal() / (1 + powers.sum(axis=1) - powers.diagonal())
    np.testing.assert_allclose(np.log2(1 + sinrs), signals.stream_rates, rtol=1e-4)
    assert step.leakage(counts, taken) == pytest.approx(1 + loads.mean(), rel=1e-4)


def test_what_is_compiled_ahead_is_what_the_actor_runs():
    rounds._run_on_no_frames()
    actor, observations = trained_actor({"n_elements": 3, "n_eve": 1, "phase_bits": 2})
    actor(observations).sum().backward()
    actor.decide(observations.numpy(), actor.flat_weights())
    assert [len(each.signatures) for each in (entries.decide, entries.read_frames, entries.play_round)] == [
        1
    ] * 3


@pytest.mark.parametrize(("surface", "bits"), [("independent", 2), ("coupled", 3), ("mode_switching", None)])
def test_settling_ends_on_the_discrete_set(surface, bits):
    actor, observations = trained_actor({"surface": surface, "phase_bits": bits})
    for setting in actor.settings(actor.observations.sizes, observations.numpy(), actor.flat_weights()):
        assert_on_surface(setting, surface, bits)


@pytest.mark.parametrize("name", ["rl-independent", "gradient-coupled"])
def test_both_backends_earn_the_same(name):
    rewards = []
    for backend in ("torch", "compiled"):
        envs = StarCRVectorEnv(128, surface=name.split("-")[1])
        observations = envs.reset(seed=0)[0]
        rewards.append(envs.step(star_agents.load(name, envs, backend=backend).predict(observations)[0])[1])
    assert not np.array_equal(*rewards)
    assert rewards[1].mean() == pytest.approx(rewards[0].mean(), rel=1e-3)


def test_evaluation_takes_the_kernel_and_a_change_of_weights_reaches_it():
    env = started()
    agent, observation = Method("gradient-independent").load(env).target, env.reset(seed=0)[0]
    assert agent.backend == "compiled"
    before = agent.predict(observation)[0]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(agent)).predict(observation)[0], before)
    agent.network.load_state_dict(star_agents.load("rl-independent").network.state_dict())
    other = star_agents.load("rl-independent", backend="compiled").predict(observation)[0]
    np.testing.assert_array_equal(agent.predict(observation)[0], other)
    with pytest.raises(ValueError, match=r"shape \(B, 1396\)"):
        agent.network(torch.zeros(2, 1000))
    with pytest.raises(ValueError, match="backend must be one of"):
        star_agents.load("rl-independent", backend="numba")


def test_an_actor_pickled_without_the_optional_parts_acts_as_before():
    agent, observation = star_agents.load("rl-independent"), started().reset(seed=0)[0]
    before = agent.predict(observation)[0]
    del agent.network.settling, agent.network.momentum, agent.network.predictor
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(agent)).predict(observation)[0], before)
