"""The sum rate's fast path has its own rates and loads. These tests hold them to `signal_model`."""

import numpy as np
import pytest

from star_env import get_surface, signal_model
from star_env.model.physics import set_grams
from star_env.model.rates import scaled_channels
from star_env.model.sizes import Sizes
from star_env.model.slots import Slots
from star_env.solvers import qcqp
from star_env.solvers.sum_rate import ascent, leaders
from star_env.solvers.sum_rate.solve import solve_batch
from support import complex_normal, random_problem

SIZES = [(3, 2, 4, 4, 2, 2), (3, 5, 1, 3, 1, 3), (3, 3, 0, 2, 3, 1)]


def slot(sizes, snr_db=15.0):
    """A problem, a surface, and the kernels' arrays with those channels and random beams."""
    rng = np.random.default_rng(0)
    problem = random_problem(rng, sizes, snr_db, 3.0).replace(su_weight=rng.uniform(0.5, 2, sizes[1]))
    sizes, v = problem.sizes, get_surface("independent").sample(sizes[0], rng)
    wmmse, model = ascent.new_wmmse(sizes.dimensions), qcqp.new_qcqp(sizes.dimensions)
    wmmse.channels[:], wmmse.weights[:] = (
        scaled_channels(sizes, Slots.pack([problem]), v[None])[0],
        problem.su_weight,
    )
    su_rows = wmmse.channels[: sizes.n_su * sizes.su_antennas].reshape(sizes.n_su, sizes.su_antennas, -1)
    wmmse.su_channels[..., : sizes.n_su] = su_rows.transpose(1, 2, 0)
    wmmse.beams[:, : sizes.n_su] = complex_normal(rng, sizes.sbs_antennas, sizes.n_su)
    set_grams(sizes.dimensions, wmmse.channels, model.grams)
    model.multipliers[:] = 1.0
    return problem, v, wmmse, model


def rates_and_loads(problem, v, beams):
    """In nats, and as shares of the limits with the power first."""
    signals = signal_model(problem, v, beams[:, : problem.sizes.n_su])
    return signals.stream_rates * np.log(2), np.r_[
        signals.power_w, signals.interference_w / problem.it_limit_w
    ]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_the_rates_and_loads_in_lanes_are_the_models(sizes):
    problem, v, wmmse, _ = slot(sizes)
    given = wmmse.beams.copy()
    rates, loads = rates_and_loads(problem, v, given)
    assert ascent.weighted_sum_rate(wmmse) == pytest.approx(problem.su_weight @ rates, rel=1e-10)
    np.testing.assert_allclose(np.log1p(wmmse.sinr.real[: len(rates)]), rates, rtol=1e-10)
    ascent.scale_to_limits(wmmse)
    np.testing.assert_allclose(wmmse.loads, loads[1:], rtol=1e-10)
    np.testing.assert_allclose(wmmse.beams, given / np.sqrt(loads.max()), rtol=1e-10)


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_the_quadratic_step_finds_the_models_loads_and_keeps_them_within_the_limits(sizes):
    problem, v, wmmse, model = slot(sizes)
    n_su = problem.sizes.n_su
    model.h[:], model.linear[:n_su], model.curvature[:, :n_su] = wmmse.beams, 50.0, 1.0
    qcqp.solve_qcqp(model, wmmse.beams, 1e-20)
    loads = rates_and_loads(problem, v, wmmse.beams)[1]
    assert loads.max() == pytest.approx(1.0)
    assert loads @ model.multipliers == pytest.approx(model.multipliers.sum())


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_an_sus_beam_alone_reaches_its_bound_under_the_merged_limit(sizes):
    problem, v, wmmse, model = slot(sizes)
    leaders._set_solo_beams(problem.sizes.dimensions, wmmse, model)
    for su, beam in enumerate(wmmse.solo_beams):
        alone = np.outer(beam, np.eye(problem.sizes.n_su)[su])
        mean_load = rates_and_loads(problem, v, alone)[1].mean()
        rate = rates_and_loads(problem, v, alone / np.sqrt(mean_load))[0][su]
        assert problem.su_weight[su] * rate == pytest.approx(wmmse.solo_bounds[su], rel=0.01)


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_the_compiled_ascent_ends_where_the_models_lagrangian_is_stationary(sizes):
    problem, v, wmmse, _ = slot(sizes)
    (beams,), (multipliers,) = solve_batch(
        problem.sizes, wmmse.channels[None], wmmse.weights[None], 1e-13, False
    )
    direction = 1e-5 * complex_normal(np.random.default_rng(1), *beams.shape)
    ahead, behind = (rates_and_loads(problem, v, (beams + sign * direction).T) for sign in (1, -1))
    rate_changes, load_changes = (a - b for a, b in zip(ahead, behind, strict=True))
    assert problem.su_weight @ rate_changes == pytest.approx(multipliers @ load_changes, rel=1e-3)
    assert rates_and_loads(problem, v, beams.T)[1].max() == pytest.approx(1.0)


def test_sizes_with_eavesdroppers_are_refused():
    sizes = Sizes.of(1, 2, 1, 2, 1, 1, n_eve=1)
    with pytest.raises(ValueError, match="ignore the eavesdroppers"):
        solve_batch(sizes, np.ones((1, sizes.n_rows, 2)), np.ones((1, 2)))
