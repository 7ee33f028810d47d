import numpy as np
import pytest
from scipy.optimize import minimize

from star_baselines import solve
from star_env import StarCREnv
from support import DOWNLINK

NAME = "energy_efficiency_qos"


def played(seed=0, **keywords):
    env = StarCREnv(**DOWNLINK | keywords)
    env.reset(seed=seed)
    problem, action = env.problem, np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape)
    _, reward, _, _, info = env.step(action)
    return problem, reward, info


def by_slsqp(problem, coefficients, floor):
    """The best efficiency above the floors, from zero forcing at several powers."""
    h = problem.effective_channels(coefficients)[0][:, 0] / np.sqrt(problem.noise_w)[:, None]

    def rates(x):
        heard = np.abs(h @ x.view(complex).reshape(-1, len(h))) ** 2
        return np.log2((1 + heard.sum(axis=1)) / (1 + heard.sum(axis=1) - heard.diagonal()))

    limits = {"type": "ineq", "fun": lambda x: np.append(rates(x) - floor, problem.power_w - x @ x)}
    starts = ((np.linalg.pinv(h) * (k * 2**floor) ** 0.5).copy().view(float).ravel() for k in (1, 4))
    found = [minimize(lambda x: -rates(x).sum() / (2 * x @ x + 0.5), x, constraints=limits) for x in starts]
    return max(-each.fun for each in found if limits["fun"](each.x).min() > -1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_it_is_as_good_as_scipy_where_the_floors_bind(seed):
    _, free, alone = played(seed, objective="energy_efficiency")
    highest = played(seed, objective="min_rate")[1]
    floor = (alone["su_rates"].min() + highest) / 2
    problem, reward, info = played(seed, objective=NAME, rate_floor=floor)
    assert not info["outage"]
    assert floor <= info["su_rates"].min() < 1.01 * floor
    assert reward == pytest.approx(info["su_rates"].sum() / (2 * info["power_w"] + 0.5))
    assert free > reward > 0.99 * by_slsqp(problem, info["coefficients"], floor)


@pytest.mark.parametrize("extra", [{}, {"access": "rsma"}, {"amplifier_gain_db": 10}], ids=str)
def test_without_floors_it_is_the_efficiency_and_in_an_outage_the_shortfall(extra):
    assert (
        played(objective=NAME, rate_floor=0, **extra)[1] == played(objective="energy_efficiency", **extra)[1]
    )
    _, reward, info = played(objective=NAME, rate_floor=50, **extra)
    assert info["outage"]
    assert reward == pytest.approx(played(objective="min_rate", **extra)[1] / 50 - 1)


def test_pilots_shorten_its_rates_and_not_its_shortfall():
    pilots = {"observation": "pilots", "pilot_patterns": 2, "pilot_overhead": 0.25, "objective": NAME}
    _, reward, info = played(rate_floor=0.5, **pilots)
    assert reward == pytest.approx(info["su_rates"].sum() / (2 * info["power_w"] + 0.5))
    _, reward, info = played(rate_floor=50, **pilots)
    assert reward == pytest.approx(info["su_rates"].min() / 50 - 1)


def test_joint_keeps_the_floors_and_beats_the_optima_of_its_neighbours():
    env = StarCREnv(**DOWNLINK, objective=NAME, rate_floor=(floor := 10.0), frozen_seed=0)
    env.reset(seed=0)
    best = solve(env.problem, objective=NAME, rate_floor=floor)
    assert floor <= best.info["su_rates"].min() < 1.02 * floor
    assert env.step(env.action_for(best.coefficients))[1] == pytest.approx(best.value, rel=5e-3)
    for other in ({"objective": "energy_efficiency"}, {"objective": "min_power", "rate_floor": floor}):
        assert best.value > 0.999 * env.step(env.action_for(solve(env.problem, **other).coefficients))[1]


@pytest.mark.parametrize("floor", [0.0, 3.0, 50.0])
def test_the_twins_gradient_is_the_rewards(floor):
    torch = pytest.importorskip("torch")
    from star_agents import twin

    problem, reward, info = played(objective=NAME, rate_floor=floor)
    channels, v = (
        twin.Channels.from_problems([problem]),
        torch.tensor(info["coefficients"][None]),
    )
    turn = torch.tensor(np.random.default_rng(0).standard_normal(v.shape))

    def value(step):
        return twin.reward(channels, v * torch.exp(1j * step * turn), NAME, rate_floor=floor)[0]

    (slope,) = torch.autograd.grad(paid := value(zero := torch.zeros((), requires_grad=True)), zero)
    assert paid.item() == pytest.approx(reward, rel=1e-3)
    assert slope.item() == pytest.approx((value(0.03) - value(-0.03)).item() / 0.06, rel=0.1)
