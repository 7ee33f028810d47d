"""The twin on an active surface."""

import numpy as np
import pytest
import torch

from star_agents import batches, twin
from star_env import StarCRVectorEnv, get_objective

AMPLIFIER = {"amplifier_gain_db": 30, "surface_noise_dbm": -62, "surface_power_dbm": -14}
"""Its noise and its limit both matter."""
SMALL = {"n_elements": 6, "n_pu": 2, "it_limit_dbm": -75, "pbs_interference": "none"}
EFFICIENCY = {"objective": "energy_efficiency", "static_power_w": 1e-4, "power_dbm": 0}
TURNED_DOWN = {"surface_noise_dbm": -40}
SCENARIOS = [
    {},
    TURNED_DOWN,
    {"surface_noise_dbm": -55, "it_limit_dbm": -95, "surface_power_dbm": 10},
    {"n_pu": 0, "n_elements": 1, "su_weight": [1.0, 0.3]},
    {"surface": "coupled", "amplitude_floor": 0.4, "pu_antennas": 5, "objective": "proportional_fair"},
    EFFICIENCY | {"surface_noise_dbm": -50},
    {"control": "joint"},
    {"control": "joint"} | EFFICIENCY | {"surface_noise_dbm": -50},
    {"control": "joint", "n_eve": 1, "access": "rsma", "objective": "min_rate"} | TURNED_DOWN,
    *(
        pytest.param(each, marks=pytest.mark.slow)
        for each in (
            {"access": "noma", "objective": "min_rate"},
            {"access": "rsma", "n_su": 3, "sbs_antennas": 2} | EFFICIENCY,
            {"n_eve": 2, "eve_antennas": 1},
            {"objective": "qos", "rate_floor": 0.2},
            {"objective": "min_power", "rate_floor": 0.2},
        )
    ),
]


def some_actions(batch):
    """About half of the elements ask for less than the whole gain."""
    return torch.tensor(np.random.default_rng(0).uniform(-0.85, 0.85, (len(batch), batch.action_length)))


@pytest.mark.filterwarnings("ignore:it_limit_dbm has no effect")
@pytest.mark.parametrize("keywords", SCENARIOS, ids=str)
def test_a_batch_has_the_environments_value_and_slope(keywords):
    keywords = SMALL | AMPLIFIER | keywords
    batch, envs = next(batches(batch_size=12, **keywords)), StarCRVectorEnv(12, **keywords)
    actions = some_actions(batch).requires_grad_()
    rewards = batch.reward(actions)
    envs.reset(seed=0, options={"problem": batch.problems})
    np.testing.assert_allclose(rewards.detach(), envs.step(actions.detach().numpy())[1], rtol=1e-7)
    (gradient,) = torch.autograd.grad(rewards.sum(), actions)
    sloped = gradient.norm(dim=1) > 0
    assert sloped.sum() >= 3
    # The second move changes the amplitudes alone, on which the noise and the output depend.
    for move in (gradient, actions.detach()):
        move = 3e-3 * move / (move.norm(dim=1, keepdim=True) + 1e-300)
        measured = (batch.reward(actions + move) - batch.reward(actions - move)).detach() / 2
        errors = (measured - (gradient * move).sum(1)) / (3e-3 * gradient.norm(dim=1))
        assert errors[sloped].abs().median() < 0.01


@pytest.mark.parametrize("keywords", [{}, TURNED_DOWN, EFFICIENCY, {"n_eve": 1}], ids=str)
def test_channels_from_problems_batches_and_observations_pay_alike(keywords):
    keywords = SMALL | AMPLIFIER | keywords
    batch, envs = next(batches(batch_size=6, **keywords)), StarCRVectorEnv(**keywords)
    actions = some_actions(batch).requires_grad_()
    wanted = batch.reward(actions)
    coefficients = twin.coefficients_of(envs.blueprint.actions, actions)
    objective, gain = envs.blueprint.reward.objective, {"amplifier_gain_db": 30}
    amplifier = {name: keywords[name] for name in AMPLIFIER}
    exact = twin.reward(twin.Channels.from_problems(batch.problems), coefficients, objective, **amplifier)
    np.testing.assert_allclose(exact.detach(), wanted.detach(), rtol=1e-4)
    ours, theirs = (torch.autograd.grad(each.sum(), actions)[0] for each in (exact, wanted))
    assert (ours - theirs).norm() < 0.01 * theirs.norm()
    single = twin.reward(batch.channels, coefficients, objective, **gain)
    np.testing.assert_allclose(single.detach(), wanted.detach(), rtol=2e-3)
    seen = twin.Channels.from_observations(envs.blueprint.observations, batch.observations)
    if "objective" in keywords:
        with pytest.raises(ValueError, match="needs the power in watts"):
            twin.reward(seen, coefficients, objective, **gain)
    else:
        paid = twin.sum_rate(seen, coefficients, **gain)
        np.testing.assert_allclose(paid.detach(), wanted.detach(), rtol=2e-3)


def test_an_amplifier_is_never_left_out_or_guessed_in_silence():
    class Doubled(type(get_objective("sum_rate"))):
        pass

    active, passive = (next(batches(batch_size=2, **SMALL | each)) for each in (AMPLIFIER, {}))
    unit, gain = torch.full((2, 2, 6), 0.5 + 0.5j), {"amplifier_gain_db": 30}
    seen = twin.Channels.from_observations(
        StarCRVectorEnv(**SMALL).blueprint.observations, passive.observations
    )
    for channels, coefficients, keywords, message in (
        (active.channels, unit, {}, "Give amplifier_gain_db"),
        (passive.channels, unit, {"surface_noise_dbm": -80}, "Give amplifier_gain_db"),
        (active.channels, unit, AMPLIFIER, "carry their surface's noise"),
        (active.channels, 40 * unit, gain, "amplifier_gain_db allows 1000"),
        (seen, unit, gain, "do not tell the power"),
    ):
        with pytest.raises(ValueError, match=message):
            twin.sum_rate(channels, coefficients, **keywords)
    with pytest.raises(TypeError, match="amplifier_gain"):
        twin.sum_rate(passive.channels, unit, amplifier_gain=30)
    with pytest.raises(ValueError, match="only the built-in objectives; got Doubled"):
        batches(objective=Doubled(), **AMPLIFIER)


def test_a_surface_that_nothing_reaches_still_sends_its_noise():
    env = StarCRVectorEnv(1, **SMALL | AMPLIFIER | TURNED_DOWN)
    env.reset(seed=0)
    problem = env.problems[0].replace(sbs_ris=np.zeros((6, 4)))
    env.reset(options={"problem": [problem]})
    actions = torch.full((1, 24), 0.5, dtype=torch.float64)
    channels, coefficients = (
        twin.Channels.from_problems([problem]),
        twin.coefficients_of(env.blueprint.actions, actions),
    )
    paid = twin.sum_rate(channels, coefficients, **AMPLIFIER | TURNED_DOWN)
    np.testing.assert_allclose(paid, env.step(actions.numpy())[1], rtol=1e-6)
    assert paid < 0.9 * twin.sum_rate(channels, 0.0 * coefficients)
