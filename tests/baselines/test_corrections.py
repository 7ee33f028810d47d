"""The repaired equations of the paper, each against a direct computation."""

import numpy as np
import pytest
from hypothesis import given

from star_baselines.bcd.beamformers import update_beamformers
from star_baselines.bcd.convex import Solver
from star_baselines.bcd.pdd import best_amplitudes, best_phasors
from star_baselines.bcd.transforms import combiners, emphasis, surface_terms
from star_env import get_surface
from star_env.model.rates import scaled_channels
from star_env.solvers.sum_rate.solve import solve_batch
from support import SEEDS, SIZES, complex_normal, random_problem, reference


@given(SEEDS, SIZES)
def test_the_surface_terms_are_the_transformed_rate_and_the_interference(seed, sizes):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, sizes).scaled().replace(su_weight=rng.uniform(0.5, 2, sizes[1]))
    (start, other), beamformers = complex_normal(rng, 2, 2, sizes[0]), complex_normal(rng, sizes[3], sizes[1])
    roots = emphasis(problem, start, beamformers)
    beta = combiners(problem.effective_channels(start)[0], beamformers, roots)
    terms = surface_terms(problem, start, beamformers, roots, 1.0)

    def direct(coefficients):
        heard = np.einsum(
            "la,lam,mj->lj", beta.conj(), problem.effective_channels(coefficients)[0], beamformers
        )
        return np.sum(np.abs(heard) ** 2) - 2 * roots @ heard.diagonal().real

    assert terms.objective(other) - terms.objective(start) == pytest.approx(direct(other) - direct(start))
    leaked = (terms.leaks @ other[problem.pu_side, :, None])[..., 0] + terms.direct_leaks
    np.testing.assert_allclose(np.sum(np.abs(leaked) ** 2, axis=1), problem.interference(other, beamformers))


def test_the_qcqp_has_the_compiled_solves_fixed_point_and_prices():
    problems, expected = reference("default")
    problem, coefficients = problems[0].scaled(), expected["probe_coefficients"][0]
    channels = scaled_channels(problem.sizes, problem.slots, coefficients[None])
    beams, prices = solve_batch(problem.sizes, channels, problem.slots.weights, 1e-12)
    roots = emphasis(problem, coefficients, beams[0].T)
    beamformers, multipliers = update_beamformers(problem, coefficients, beams[0].T, roots, 1.0, Solver())
    np.testing.assert_allclose(beamformers, beams[0].T, atol=1e-3 * np.abs(beams).max())
    np.testing.assert_allclose(multipliers, prices[0, 1:], atol=1e-3 * prices.max())


@given(SEEDS)
def test_the_closed_form_amplitudes_are_the_best_and_conserve_energy(seed):
    rng = np.random.default_rng(seed)
    wanted, phasors = complex_normal(rng, 2, 20), np.exp(2j * np.pi * rng.random((2, 20)))
    psi, angles = (wanted.conj() * phasors).real, np.linspace(0, np.pi / 2, 200)[:, None]
    amplitudes = best_amplitudes(wanted, phasors)
    np.testing.assert_allclose(np.sum(amplitudes**2, axis=0), 1)
    assert (amplitudes >= 0).all()
    assert (
        np.sum(amplitudes * psi, axis=0) >= (np.cos(angles) * psi[0] + np.sin(angles) * psi[1]).max(0) - 1e-12
    ).all()


def test_where_neither_side_gains_the_smaller_loss_takes_all():
    np.testing.assert_array_equal(
        best_amplitudes(np.array([[-1.0, -3.0], [-2.0, -2.0]]), np.ones((2, 2))), np.eye(2)
    )


@given(SEEDS)
def test_the_closed_form_phases_are_those_of_the_nearest_coupled_point(seed):
    wanted = complex_normal(np.random.default_rng(seed), 2, 20)
    for name in ("coupled", "equal_split_coupled"):
        nearest = get_surface(name).project(wanted)
        np.testing.assert_allclose(
            np.abs(nearest) * best_phasors(wanted, np.abs(nearest)), nearest, atol=1e-9
        )
