"""The structured networks on several surfaces, and on an active one."""

import numpy as np
import pytest
import torch

import star_agents
from star_agents import twin
from star_agents.networks.amplifier import as_passive
from star_agents.networks.critic import ActionValues, StateValue
from star_env import StarCRVectorEnv
from star_env.evaluation import evaluate

TWO = {"ris_positions_m": [(0, 30), (8, 27)], "n_elements": 5}


def played(keywords, problems, backend):
    """[B, 2, N, 2]."""
    envs = StarCRVectorEnv(len(problems), **keywords)
    observations = envs.reset(seed=0, options={"problem": problems})[0]
    actions = star_agents.load("gradient-independent", envs, backend=backend).predict(observations)[0]
    return actions.reshape(len(problems), 2, -1, 2)


def with_sides(problems, change):
    return [each.replace(su_side=change(each.su_side), pu_side=change(each.pu_side)) for each in problems]


@pytest.mark.parametrize("backend", ["torch", "compiled"])
def test_two_halves_of_a_surface_are_set_as_the_whole_whichever_way_one_faces(backend):
    problems = next(star_agents.batches(batch_size=4, n_elements=10)).problems
    whole = played({"n_elements": 10}, problems, backend)
    halves = played(TWO, with_sides(problems, lambda side: np.stack([side, side], 1)), backend)
    np.testing.assert_allclose(halves, whole, atol=2e-3)
    turned = played(TWO, with_sides(problems, lambda side: np.stack([side, 1 - side], 1)), backend)
    np.testing.assert_allclose(turned[:, :, :5], whole[:, :, :5], atol=2e-3)
    np.testing.assert_allclose(turned[:, ::-1, 5:], whole[:, :, 5:], atol=2e-3)


@pytest.mark.parametrize(
    ("keywords", "is_at_full_gain"),
    [({}, True), ({"amplifier_gain_db": 60}, False), ({"surface_noise_dbm": -50}, False)],
    ids=str,
)
def test_the_passive_view_keeps_both_powers_and_is_never_turned_down(keywords, is_at_full_gain):
    envs = StarCRVectorEnv(3, **{"n_elements": 8, "amplifier_gain_db": 20} | keywords)
    observations, layout = torch.tensor(envs.reset(seed=0)[0]).double(), envs.blueprint.observations
    gain = envs.blueprint.actions.surface.amplifier.gain
    frames, shares = as_passive(layout, observations, gain)
    assert np.allclose(shares, 1.0) == is_at_full_gain
    true, seen = (
        twin.Channels.from_observations(layout, observations),
        twin.Channels.from_observations(layout.frame, frames),
    )
    (variance, limit), amplitudes = true.amplifier.T[..., None, None], (gain * shares)[:, None, None]
    unit = torch.zeros(3, 2, 8, dtype=torch.complex128).index_fill(1, torch.tensor(1), 1j)
    basis = torch.linalg.lstsq(true.direct[:, 4:], seen.direct[:, 4:]).solution  # Read off the PUs' rows.
    wanted = true.effective(unit * amplitudes) @ basis
    np.testing.assert_allclose(seen.effective(unit)[:, 4:], wanted[:, 4:], rtol=1e-6, atol=1e-9)
    output = amplitudes**2 * true.feed.mH @ true.feed / (limit - 8 * amplitudes**2 * variance)
    np.testing.assert_allclose(basis.mH @ (torch.eye(4) + output) @ basis, [np.eye(4)] * 3, atol=1e-6)
    actions = torch.view_as_real(unit * shares[:, None, None]).flatten(1)
    np.testing.assert_allclose(envs.step(actions.numpy())[4]["coefficients"], unit * amplitudes, rtol=1e-5)


def test_frames_alone_are_refused_on_an_active_surface():
    envs = StarCRVectorEnv(2, n_elements=4, amplifier_gain_db=20)
    actor, observations = star_agents.load("gradient-independent", envs).network, envs.reset(seed=0)[0]
    with pytest.raises(ValueError, match="amplifier_gain_db"):
        actor.settings(actor.observations.sizes, observations, actor.flat_weights())
    with pytest.raises(ValueError, match="must have shape"):
        actor.decide(observations[:, :-2], actor.flat_weights())


def test_the_critics_take_several_active_surfaces_and_see_their_limit():
    values = []
    for power_dbm in (-10, -30):
        envs = StarCRVectorEnv(3, **TWO, n_eve=1, amplifier_gain_db=30, surface_power_dbm=power_dbm)
        observations, blueprint = torch.tensor(envs.reset(seed=0)[0]), envs.blueprint
        actions = torch.full((3, 40), 0.4, requires_grad=True)
        torch.manual_seed(0)
        (value,) = ActionValues(blueprint.observations, blueprint.actions, 1)(observations, actions)
        assert torch.autograd.grad(value.sum(), actions)[0].isfinite().all()
        assert StateValue(blueprint.observations)(observations).isfinite().all()
        values.append(value)
    assert not torch.allclose(*values)


@pytest.mark.slow
def test_the_shipped_agent_earns_nine_tenths_of_joint_on_the_active_task():
    assert evaluate(["active"], "active-v0", slots=64, workers=1)["share_low"][0] > 0.9
