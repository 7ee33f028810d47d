import functools

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from star_agents import twin
from star_env import StarCRVectorEnv, get_objective, get_surface
from star_env.model.sizes import Sizes
from support import SEEDS, SIZES, STILL_SURFACES, random_actions, reference


@given(
    SEEDS,
    SIZES,
    st.sampled_from(STILL_SURFACES),
    st.sampled_from([None, 2]),
    st.sampled_from(["cartesian", "polar"]),
)
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_the_twin_pays_what_the_environment_pays(seed, sizes, surface, bits, action):
    weights = np.linspace(1, 0.5, sizes[1])
    envs = StarCRVectorEnv(
        3, **Sizes(*sizes)._asdict(), surface=surface, phase_bits=bits, action=action, su_weight=weights
    )
    observations = torch.tensor(envs.reset(seed=seed)[0])
    exact = twin.Channels.from_problems(envs.problems)
    actions = random_actions(envs, 1)[0]
    _, rewards, _, _, infos = envs.step(actions)
    coefficients = twin.coefficients_of(envs.blueprint.actions, torch.tensor(actions).double())
    np.testing.assert_allclose(coefficients, infos["coefficients"], atol=1e-9)
    np.testing.assert_allclose(twin.sum_rate(exact, coefficients), rewards, rtol=1e-7)
    decoded = twin.Channels.from_observations(envs.blueprint.observations, observations)
    np.testing.assert_allclose(twin.sum_rate(decoded, coefficients.cfloat()), rewards, rtol=2e-3)


@pytest.mark.parametrize("name", ["default", "high_snr", "loose_it"])
@pytest.mark.parametrize("surface", ["independent", "coupled"])
def test_its_gradient_matches_finite_differences(name, surface):
    envs = StarCRVectorEnv(6, surface=surface)
    channels = twin.Channels.from_problems(reference(name)[0][:6])
    actions, move = torch.tensor(random_actions(envs, 2)).double()

    def reward(at):
        return twin.sum_rate(channels, twin.coefficients_of(envs.blueprint.actions, at), tolerance=1e-13)

    (gradient,) = torch.autograd.grad(reward(actions.requires_grad_()).sum(), actions)
    differences = (reward(actions + 1e-4 * move) - reward(actions - 1e-4 * move)).detach() / 2e-4
    np.testing.assert_allclose((gradient * move).sum(1), differences, rtol=2e-3, atol=2e-5)


@pytest.mark.parametrize("surface", STILL_SURFACES)
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_zero_actions_give_the_same_coefficients_and_a_finite_gradient(surface):
    layout = StarCRVectorEnv(surface=surface).blueprint.actions
    actions = torch.zeros(1, 160, dtype=torch.float64, requires_grad=True)
    coefficients = twin.coefficients_of(layout, actions)
    np.testing.assert_allclose(coefficients.detach(), layout.coefficients(np.zeros((1, 160))), atol=1e-12)
    assert torch.autograd.grad(coefficients.real.sum(), actions)[0].isfinite().all()


@pytest.mark.parametrize("objective", ["min_rate", "proportional_fair", "energy_efficiency", "qos"])
@pytest.mark.parametrize(
    "keywords",
    [
        {"pbs_interference": "none"},
        {"amplitude_floor": 0.2, "surface": "coupled"},
        {"pbs_interference": "none", "n_su": 4, "su_antennas": 1, "sbs_antennas": 3, "n_pu": 1},
    ],
)
def test_other_objectives_have_the_environments_value_and_slope(objective, keywords):
    envs = StarCRVectorEnv(16, n_elements=6, objective=objective, it_limit_dbm=-70, **keywords)
    actions = np.random.default_rng(0).uniform(-1, 1, (16, 24))

    def paid(actions):
        envs.reset(seed=0)
        return twin.Channels.from_problems(envs.problems), envs.step(actions)[1]

    (channels, rewards), tensor = paid(actions), torch.tensor(actions, requires_grad=True)
    values = twin.reward(channels, twin.coefficients_of(envs.blueprint.actions, tensor), objective)
    values.sum().backward()
    np.testing.assert_allclose(values.detach(), rewards, rtol=1e-3)
    slopes = tensor.grad.norm(dim=1).numpy()
    move = 0.02 * tensor.grad.numpy() / slopes[:, None]
    measured = (paid(actions + move)[1] - paid(actions - move)[1]) / 0.04
    assert np.median(np.abs(measured / slopes - 1)) < 0.03


def one_slot(**keywords):
    envs = StarCRVectorEnv(2, n_elements=3, **keywords)
    envs.reset(seed=0)
    actions = torch.tensor(random_actions(envs, 1)[0]).double()
    return twin.Channels.from_problems(envs.problems), twin.coefficients_of(envs.blueprint.actions, actions)


@pytest.mark.parametrize("pay", [twin.sum_rate, functools.partial(twin.reward, objective="min_rate")])
def test_infeasible_or_misshapen_coefficients_are_not_paid_in_silence(pay):
    channels, feasible = one_slot()
    for coefficients, message in (
        (feasible / feasible.abs(), "infeasible: .* is 2,"),
        (feasible[:, :1], r"shape \(B, 2, N\)"),
        (feasible[..., :1], r"shape \(B, 2, N\)"),
        (feasible.repeat(2, 1, 1), r"shape \(B, 2, N\)"),
        (feasible * torch.nan, "finite"),
    ):
        with pytest.raises(ValueError, match=message):
            pay(channels, coefficients)
    with pytest.warns(UserWarning, match="energy below 1"):
        pay(channels, 0.7 * feasible)
    with pytest.raises(ValueError, match=r"actions must have shape \(B, 160\)"):
        twin.coefficients_of(StarCRVectorEnv().blueprint.actions, torch.zeros(2, 80))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keywords", [{"amplitude_floor": 0.0}, {"amplitude_floor": 0.6}, {"surface": "none"}]
)
def test_a_lossy_built_in_surface_is_feasible(keywords):
    assert (twin.sum_rate(*one_slot(**keywords)) > 0).all()


def test_neither_a_label_nor_a_parent_decides_what_is_paid():
    class Halved(type(get_objective("sum_rate"))):
        def values(self, metrics, weights):
            return super().values(metrics, weights) / 2

    class Relabelled(type(get_objective("energy_efficiency"))):
        unit = "bit/s/Hz"

    class Dimmed(type(get_surface("independent"))):
        def project_in_place(self, points):
            super().project_in_place(points)
            points /= 2

    channels, coefficients = one_slot()
    with pytest.raises(ValueError, match="cannot follow the objective Halved"):
        twin.reward(channels, coefficients, Halved())
    with pytest.raises(ValueError, match="needs the power in watts"):
        twin.reward(channels._replace(power_w=None), coefficients, Relabelled())
    with pytest.raises(ValueError, match="cannot follow the surface Dimmed"):
        twin.project(Dimmed(), coefficients)
