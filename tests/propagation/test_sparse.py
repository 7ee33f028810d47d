"""Sparse scatter: its power, rank and correlations are those of a sum of plane waves."""

import warnings

import numpy as np
import pytest
from scipy.special import j0

from star_env import StarCREnv
from star_env.envs.blueprint import Blueprint
from star_env.envs.episodes import Episodes
from star_env.model.sizes import Sizes
from star_env.propagation.sparse import SparseScatter
from support import complex_normal, started

SCATTER_ONLY = {
    "surface_shape": (2, 4),
    "element_spacing": 0.3,
    "sbs_antennas": 5,
    "su_antennas": 4,
    "pu_antennas": 4,
    "eve_antennas": 4,
    "su_positions_m": [(4, 33)],
    "pu_positions_m": [(9, 22)],
    "eve_positions_m": [(1, 40)],
    "ris_rician_factor": 0.0,
}
TWO = {"ris_positions_m": [(0, 30), (20, 25)]}


def begun(count, **keywords):
    episodes = Episodes(Blueprint(SCATTER_ONLY | keywords, count), count)
    episodes.reset(np.arange(count), np.random.default_rng(0).spawn(count))
    return episodes


def matrices(count, slots=1, **keywords):
    """Every link between two arrays, as [slots, count, a, n]: axis n is the surface's, or else the SBS's."""
    episodes = begun(count, **keywords)
    sizes, found = episodes.scenario.sizes, {}
    fields = [each.fields(slice(None), sizes) for each in episodes.future(slots)]
    for name in sizes.link_shapes:
        link = np.array([each[name] for each in fields])
        link = link.swapaxes(2, 3) if name == "sbs_ris" else link[:, :, 0]
        parts = np.split(link, sizes.n_surfaces if "ris" in name else 1, axis=3)
        found |= {(name, surface): part for surface, part in enumerate(parts)}
    return found


def test_the_kernel_adds_up_outer_products_of_steering_vectors():
    sizes, rng, rows = Sizes(6, 1, 1, 7, 2, 3), np.random.default_rng(0), np.array([1])
    scatter, sight = SparseScatter(2, sizes, 4, 3, 0.3), complex_normal(rng, 2, sizes.n_links)
    scatter.draw_directions(rows, np.array([5, 6], np.uint64))
    scatter.amplitudes[:], spread, links = (
        complex_normal(rng, 2, 20),
        rng.random((2, 5)),
        np.zeros_like(sight),
    )
    scatter.add_up(rows, sight, spread, links)
    wanted = []
    for block, (antennas, count, columns) in enumerate(
        [(2, 7, 7), (3, 7, 7), (7, 6, 3), (2, 6, 3), (3, 6, 3)]
    ):
        (step, along, up), (row, column) = (
            scatter._steps[1, block].T[..., None],
            np.divmod(range(count), columns),
        )
        gains = spread[1, block] * scatter.amplitudes[1].reshape(5, 4)[block] / 2
        link = np.einsum("p,pa,pn->an", gains, step ** np.arange(antennas), along**column * up**row)
        wanted += [*(link.T if block == 2 else link).ravel()]
    np.testing.assert_allclose(links, [0 * sight[0], sight[1] + wanted], atol=1e-12)


@pytest.mark.parametrize("paths", [1, 3, 6])
def test_a_link_has_the_rank_of_its_paths_and_one_more_for_a_line_of_sight(paths):
    for factor in (0.0, 5.0):
        factors = {"ris_rician_factor": factor, "direct_rician_factor": factor}
        for name, link in matrices(20, scatter_paths=paths, **TWO | factors).items():
            ranks = np.linalg.matrix_rank(link / np.abs(link).max(), tol=1e-12)
            assert (ranks == min(paths + bool(factor), *link.shape[2:])).all(), name


@pytest.mark.parametrize("paths", [1, 4])
def test_each_entry_is_gaussian_with_the_power_that_it_has_without_sparsity(paths):
    sight = matrices(1, ris_rician_factor=1e20, direct_rician_factor=1e20, **TWO)
    for name, link in matrices(3000, scatter_paths=paths, **TWO).items():
        power = np.abs(link / sight[name]) ** 2
        np.testing.assert_allclose(power.mean(axis=1), 1.0, atol=4.5 / 3000**0.5, err_msg=str(name))
        assert np.mean(power**2) == pytest.approx(2.0, abs=4.5 * (20 / 3000) ** 0.5), name


def test_over_episodes_it_is_correlated_as_isotropic_scatter_is():
    row, column = np.divmod(np.arange(8), 4)
    on_surface = np.sinc(0.6 * np.hypot(row - row[:, None], column - column[:, None]))
    links = matrices(3000, scatter_paths=3, **TWO)
    for (name, _), link in links.items():
        wanted = np.kron(np.eye(link.shape[2]), on_surface if "ris" in name else np.eye(5))
        np.testing.assert_allclose(np.corrcoef(link.reshape(3000, -1).T), wanted, atol=0.08, err_msg=name)
    first_entries = [link[0, :, 0, 0] for link in links.values()]
    np.testing.assert_allclose(np.corrcoef(first_entries), np.eye(len(links)), atol=0.08)


@pytest.mark.parametrize("fading", ["gauss_markov", "clarke"])
def test_the_directions_last_for_an_episode_and_the_amplitudes_fade(fading):
    keywords = {"scatter_paths": 2, "speed_mps": 15.0, "fading": fading}
    shift = 2 * np.pi * 15.0 * 2.4e9 / 299_792_458.0 * 1e-3
    for name, link in matrices(1000, 4, **keywords).items():
        wanted = j0(shift * np.arange(4)) if fading == "clarke" else j0(shift) ** np.arange(4)
        found = np.mean(link * link[0].conj(), axis=(1, 2, 3))
        np.testing.assert_allclose(found / found[0], wanted, atol=0.07, err_msg=str(name))
        link = link / np.abs(link).max()
        assert np.linalg.matrix_rank(link[:, 0].reshape(4, -1), tol=1e-10) == 2
        assert np.linalg.matrix_rank(link[0, :4].reshape(4, -1), tol=1e-10) == 4


def test_outdated_estimates_have_the_episodes_directions_and_leave_it_as_it_was():
    keywords = TWO | {"scatter_paths": 1, "speed_mps": 15.0}
    late, fresh = begun(3, **keywords, csi_delay_slots=2), begun(3, **keywords)
    late.reset(np.array([2]), [np.random.default_rng(7)])
    fresh.reset(np.array([2]), [np.random.default_rng(7)])
    np.testing.assert_array_equal(late.future(3)[2].links, fresh.future(3)[2].links)
    ratio = late.problem(2, observed=True).sbs_ris[8:] / late.problem(2).sbs_ris[8:]
    np.testing.assert_allclose(ratio, ratio[0, 0])
    assert ratio[0, 0] != pytest.approx(1.0)


def test_what_it_does_not_go_with_is_refused_and_it_leaves_no_keyword_idle():
    with pytest.raises(ValueError, match="plane waves are correlated already"):
        StarCREnv(scatter_paths=2, spatial_correlation=True, element_spacing=0.25)
    with pytest.raises(ValueError, match="scatter_paths steers the channel generator"):
        StarCREnv(scatter_paths=2, channels=[started().problem])
    with pytest.raises(ValueError, match="Use fewer environments, users or scatter_paths"):
        Blueprint({"scatter_paths": 1024, "n_elements": 1}, 60_000).new_source(60_000)
    with warnings.catch_warnings(action="error"):
        assert not started(scatter_paths=2, direct_links="none", frozen_seed=1).problem.sbs_su.any()
