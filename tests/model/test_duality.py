"""The kernels of the search by duality, against plain NumPy."""

import numpy as np
import pytest

from star_env.model.beamforming.duality import boundary, uplink
from star_env.model.sizes import Sizes
from support import complex_normal


def slot(seed, su_antennas):
    """Four SUs on three antennas at about 20 dB, with two PUs."""
    rng, sizes = np.random.default_rng(seed), Sizes(1, 4, 2, 3, su_antennas, 1)
    up, point, pus = uplink.new_uplink(sizes), boundary.new_boundary(sizes), 2 * complex_normal(rng, 2, 1, 3)
    up.grams[:] = [np.eye(3), *(each.conj().T @ each for each in pus)]
    up.q[:], up.floors[:] = 0.25, 0.05
    uplink.set_prices(up, np.ones(3))
    point.channels[:], point.users[:] = 10 * complex_normal(rng, 4, su_antennas, 3), range(4)
    point.weights[:], point.point[:] = rng.dirichlet(np.ones(4)), rng.uniform(0.5, 1, len(point.point))
    return up, point


@pytest.mark.parametrize("seed", range(4))
def test_the_uplinks_solution_gives_the_downlink_its_rates_within_the_limits(seed):
    up, point = slot(seed, 1)
    up.g[:], up.d[:] = point.channels[:, 0].conj(), point.weights
    t = uplink.balance(up, 4, 1.0, True, 1e-9)
    beams = up.filters * np.sqrt(up.alpha)[:, None]
    powers = abs(up.g.conj() @ beams.T) ** 2
    rates = np.log((1 + powers.sum(axis=1)) / (1 + powers.sum(axis=1) - powers.diagonal()))
    np.testing.assert_allclose(rates, up.floors + t * up.d, rtol=1e-6)
    loads = np.einsum("lm,cmk,lk->c", beams.conj(), up.grams, beams).real
    assert loads.max() == pytest.approx(1) == loads @ up.prices

    covariance = np.tensordot(up.prices, up.grams, 1) + (up.g.T * up.q) @ up.g.conj()
    signals = up.q * np.einsum("lm,ml->l", up.g.conj(), np.linalg.solve(covariance, up.g.T)).real
    np.testing.assert_allclose(-np.log(1 - signals), rates, rtol=1e-6)


@pytest.mark.parametrize("utility", [boundary.SUM, boundary.GEOMETRIC_MEAN, boundary.LOWEST])
@pytest.mark.parametrize("su_antennas", [1, 2])
def test_the_gradient_along_the_boundary_matches_finite_differences(utility, su_antennas):
    up, point = slot(0, su_antennas)
    up.floors[:] = 0.05 if utility == boundary.SUM else 0.0
    width, direction = 5 if su_antennas > 1 else 1, np.random.default_rng(1).normal(size=len(point.point))
    if utility == boundary.LOWEST:  # Its shares are fixed.
        direction[::width] = 0

    def value_at(x):
        point.point[:] = x
        return boundary.rate_point(point, up, 4, utility, 1.0, True, 1e-11)[0]

    value_at(point.point.copy())
    x, slope = point.point.copy(), point.gradient[: 4 * width] @ direction[: 4 * width]
    difference = (value_at(x + 1e-5 * direction) - value_at(x - 1e-5 * direction)) / 2e-5
    assert slope == pytest.approx(difference, rel=1e-4, abs=1e-7)
