import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star_env import SURFACES, get_surface
from support import SEEDS, assert_on_surface, complex_normal

NAMES, BITS = st.sampled_from(list(SURFACES)), st.sampled_from([None, 1, 2, 3])


def feasible_grid(name, bits, first_half):
    """Many feasible elements, [points, 2], built from the definition."""
    phases = np.exp(2j * np.pi * np.arange(2 ** (bits or 6)) / 2 ** (bits or 6))
    shares = {"conventional": [float(first_half)], "mode_switching": [0.0, 1.0], "reflect_only": [0.0]}.get(
        name
    )
    shares = shares or ([0.5] if name.startswith("equal") else np.sin(np.linspace(0, np.pi / 2, 25)) ** 2)
    pairs = (
        [(t, t * turn) for t in phases for turn in (1j, -1j)]
        if "coupled" in name
        else itertools.product(phases, phases)
    )
    amplitudes = np.sqrt([shares, 1 - np.array(shares)]).T
    return (np.array(list(pairs))[:, None] * amplitudes).reshape(-1, 2) * (name != "none")


@given(SEEDS, NAMES, BITS)
def test_the_projection_is_the_nearest_feasible_point(seed, name, bits):
    wanted = complex_normal(np.random.default_rng(seed), 2, 5)
    projected = get_surface(name, bits).project(wanted)
    assert_on_surface(projected, name, bits)
    if name == "time_switching":  # Each element takes its best phases, under one split for all.
        grid = feasible_grid(name, bits, True).reshape(-1, 25, 2)
        nearest = np.square(np.abs(grid[..., None] - wanted)).sum(axis=2).min(axis=0).sum(axis=1).min()
        assert np.square(np.abs(projected - wanted)).sum() <= nearest + 1e-12
    for n in range(0 if name == "time_switching" else 5):
        nearest = np.linalg.norm(feasible_grid(name, bits, n < 3) - wanted[:, n], axis=1).min()
        assert np.linalg.norm(projected[:, n] - wanted[:, n]) <= nearest + 1e-12


@given(SEEDS, NAMES, BITS, st.integers(-300, 300))
def test_the_projection_ignores_scale_and_keeps_feasible_points(seed, name, bits, exponent):
    surface, wanted = get_surface(name, bits), complex_normal(np.random.default_rng(seed), 2, 7)
    projected = surface.project(wanted)
    np.testing.assert_allclose(surface.project(wanted * 10.0**exponent), projected, atol=1e-9)
    np.testing.assert_allclose(surface.project(projected), projected, atol=1e-9)


@pytest.mark.parametrize("name", SURFACES)
@pytest.mark.parametrize("bits", [None, 1, 2])
def test_degenerate_elements_become_legal(name, bits):
    values = [0, 1, -1, 1j, 1 + 1j, 5e-324, 1e-160j, 1.7e308, 1.7e308 * (1 - 1j)]
    assert_on_surface(
        get_surface(name, bits).project(np.array(list(itertools.product(values, values))).T), name, bits
    )


def test_a_conventional_ris_conserves_energy_and_covers_both_sides():
    energy = np.abs(get_surface("conventional").project(np.ones((2, 4)))) ** 2
    np.testing.assert_array_equal(energy, [[1, 1, 0, 0], [0, 0, 1, 1]])


@pytest.mark.parametrize(("points", "moves"), [((3, 2, 50), (1, 2, 4)), ((3, 1, 4), (3, 1, 4))])
def test_misshapen_moves_never_reach_the_kernel(points, moves):
    with pytest.raises(ValueError, match=r"must both be \(B, 2, N\)"):
        get_surface("coupled").along(np.ones(points), np.ones(moves))
