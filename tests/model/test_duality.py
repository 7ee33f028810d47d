"""The kernels of the search by duality, against `signal_model` and finite differences."""

import numpy as np
import pytest

from star_env import Problem, get_surface, signal_model
from star_env.model.rates import scaled_channels
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.solvers.duality import boundary, search, uplink
from support import complex_normal, random_problem


def slot(seed, su_antennas):
    """Four SUs on three antennas at about 20 dB, with two PUs."""
    rng, sizes = np.random.default_rng(seed), Sizes(1, 4, 2, 3, su_antennas, 1)
    up, point, pus = (
        uplink.new_uplink(sizes.dimensions),
        boundary.new_boundary(sizes.dimensions),
        2 * complex_normal(rng, 2, 1, 3),
    )
    up.grams[:] = [np.eye(3), *(each.conj().T @ each for each in pus)]
    up.q[:], up.floors[:] = 0.25, 0.05
    uplink.set_multipliers(up, np.ones(3))
    point.channels[:], point.users[:] = 10 * complex_normal(rng, 4, su_antennas, 3), range(4)
    point.weights[:], point.point[:] = rng.dirichlet(np.ones(4)), rng.uniform(0.5, 1, len(point.point))
    direct = {"sbs_su": point.channels, "sbs_pu": pus}
    no_surface = {
        "sbs_ris": np.zeros((1, 3)),
        "ris_su": np.zeros((4, su_antennas, 1)),
        "ris_pu": np.zeros((2, 1, 1)),
    }
    problem = Problem(**direct, **no_surface, su_side=0, pu_side=0, noise_w=1, it_limit_w=1, power_w=1)
    return up, point, problem


@pytest.mark.parametrize("seed", range(4))
def test_the_uplinks_solution_gives_the_downlink_its_rates_within_the_limits(seed):
    up, point, problem = slot(seed, 1)
    up.g[:], up.d[:] = point.channels[:, 0].conj(), point.weights
    t = uplink.balance(up, 4, 1.0, True, 1e-9)
    beams = up.filters * np.sqrt(up.alpha)[:, None]
    signals = signal_model(problem, [[0], [1]], beams.T)
    rates, loads = signals.stream_rates * np.log(2), np.r_[signals.power_w, signals.interference_w]
    np.testing.assert_allclose(rates, up.floors + t * up.d, rtol=1e-6)
    np.testing.assert_allclose(up.loads, loads, rtol=1e-6)
    assert loads.max() == pytest.approx(1) == loads @ up.multipliers
    np.testing.assert_allclose(-np.log(up.mse), rates, rtol=1e-6)


@pytest.mark.parametrize("utility", [boundary.SUM, boundary.GEOMETRIC_MEAN, boundary.LOWEST])
@pytest.mark.parametrize("sizes", [(3, 4, 2, 3, 2, 3), (3, 3, 0, 4, 1, 1)], ids=str)
def test_a_search_reports_the_models_rates_and_loads_of_its_beams(utility, sizes):
    rng = np.random.default_rng(0)
    problem, v = random_problem(rng, sizes, 25.0), get_surface("independent").sample(3, rng)
    sizes, levels = problem.sizes, np.array([search.SKIP, search.THOROUGH], np.int64)
    channels = scaled_channels(sizes, Slots.pack([problem] * 2), np.stack([v, v]))
    weights, beams = (
        rng.uniform(0.5, 2, (2, sizes.n_su)),
        complex_normal(rng, 2, sizes.n_su, sizes.sbs_antennas),
    )
    found = search.search(
        sizes, utility, channels, weights, beams / 100, np.ones((2, sizes.n_pu + 1)), levels
    )
    assert found.improved.tolist() == [False, True]
    for beams, rates, loads in zip(found.beams, found.rates, found.loads, strict=True):
        signals = signal_model(problem, v, beams.T)
        np.testing.assert_allclose(rates, signals.stream_rates * np.log(2), rtol=1e-9)
        np.testing.assert_allclose(loads, [signals.power_w, *signals.interference_w / problem.it_limit_w])


@pytest.mark.parametrize("utility", [boundary.SUM, boundary.GEOMETRIC_MEAN, boundary.LOWEST])
@pytest.mark.parametrize("su_antennas", [1, 2])
def test_the_gradient_along_the_boundary_matches_finite_differences(utility, su_antennas):
    up, point, _ = slot(0, su_antennas)
    up.floors[:] = 0.05 if utility == boundary.SUM else 0.0
    width, direction = 5 if su_antennas > 1 else 1, np.random.default_rng(1).normal(size=len(point.point))
    if utility == boundary.LOWEST:  # Its shares are fixed.
        direction[::width] = 0

    def value_at(x):
        point.point[:] = x
        return boundary.evaluate_point(point, up, 4, utility, 1.0, True, 1e-11)[0]

    value_at(point.point.copy())
    x, slope = point.point.copy(), point.gradient[: 4 * width] @ direction[: 4 * width]
    difference = (value_at(x + 1e-5 * direction) - value_at(x - 1e-5 * direction)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-4, abs=1e-7)
