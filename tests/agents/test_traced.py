"""A trace of the actor follows its input. tests/integration/test_export.py has torch.export and ONNX."""

import numpy as np
import pytest
import torch

import star_agents
from star_agents import twin
from star_agents.networks.actor import StructuredActor
from star_agents.traced import discrete, pairs
from star_env import StarCRVectorEnv, get_surface
from support import STILL_SURFACES, complex_normal

pytestmark = [
    pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning"),
    pytest.mark.filterwarnings("ignore:.*torch.jit.trace.* is deprecated"),
]


@pytest.mark.parametrize(
    "keywords",
    [
        {"surface": "coupled", "action": "polar", "n_pu": 0},
        {"phase_bits": 2, "csi_history": 2, "speed_mps": 3.0, "n_su": 3, "sbs_antennas": 2, "n_eve": 1},
        {"ris_positions_m": [(0, 30), (8, 27)], "amplifier_gain_db": 40, "csi_history": 2, "speed_mps": 3.0},
    ],
    ids=str,
)
def test_a_trace_on_one_slot_acts_as_the_kernels_do_on_others(keywords):
    envs = StarCRVectorEnv(5, n_elements=4, **keywords)
    layout, seen = envs.blueprint.observations, torch.as_tensor(envs.reset(seed=0)[0])
    torch.manual_seed(0)
    actor = StructuredActor(layout, envs.blueprint.actions, 1, 8, 1, keywords.get("csi_history", 0))
    with torch.no_grad():
        traced = torch.jit.trace(actor, seen[:1], check_trace=False)
        np.testing.assert_allclose(traced(seen[1:]), actor(seen[1:]), atol=2e-3)


def test_the_reward_is_never_traced_as_a_constant():
    batch = next(star_agents.batches(batch_size=2, n_elements=2))
    feasible = torch.full((2, 2, 2), 0.5 + 0.5j)
    for pay, example in (
        (batch.reward, torch.ones(2, 8)),
        (lambda x: twin.sum_rate(batch.channels, x), feasible),
        (lambda x: twin.reward(batch.channels, x, "min_rate"), feasible),
    ):
        with pytest.raises(RuntimeError, match="compiled kernel"):
            torch.jit.trace(lambda x, pay=pay: pay(x), example)


def test_a_bayesian_agent_says_why_it_does_not_export():
    agent = star_agents.load("pilots")
    with pytest.raises(TypeError, match=r"neither called nor exported.*agent\.predict"):
        torch.jit.trace(agent.network, torch.zeros(1, agent.observations.length))


def as_pair(values):
    return pairs.Pair(torch.tensor(values.real), torch.tensor(values.imag))


def as_complex(pair):
    return pair.real.numpy() + 1j * pair.imag.numpy()


@pytest.mark.parametrize("bits", [None, 1, 2, 3])
@pytest.mark.parametrize("name", [each for each in STILL_SURFACES if each != "none"])
def test_a_trace_rounds_as_the_surfaces_own_rules_do(name, bits):
    surface, rng = get_surface(name, phase_bits=bits), np.random.default_rng(0)
    wanted, moves = complex_normal(rng, 2, 20, 2, 6)
    points = surface.project(wanted)
    unit = as_pair(wanted / np.linalg.norm(wanted, axis=1, keepdims=True))
    if surface != surface.relaxed():
        np.testing.assert_allclose(as_complex(discrete.nearest(surface, unit)), points, atol=1e-9)
        kept = discrete.along(surface, as_pair(points), as_pair(moves[:, :, None]))
        np.testing.assert_allclose(as_complex(kept)[:, :, 0], surface.along(points, moves), atol=1e-9)
    else:
        np.testing.assert_allclose(as_complex(twin.project(surface, unit)), points, atol=1e-6)


def test_the_solve_in_products_alone_holds_for_an_ill_conditioned_matrix():
    rng = np.random.default_rng(0)
    basis, wanted = np.linalg.qr(rng.standard_normal((12, 12)))[0], rng.standard_normal((12, 1))
    matrix = basis * np.logspace(0, 8, 12) @ basis.T
    found = pairs.solve(torch.tensor(matrix), torch.tensor(matrix @ wanted))
    np.testing.assert_allclose(found, wanted, atol=1e-5)
