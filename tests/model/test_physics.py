import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from star_env import get_surface
from support import REFERENCE_SETS, SEEDS, SIZES, assert_within_limits, random_problem, reference


@pytest.mark.parametrize("name", REFERENCE_SETS)
def test_rate_and_interference_match_the_reference(name):
    problems, expected = reference(name)
    for i, problem in enumerate(problems):
        point = expected["probe_coefficients"][i], expected["probe_beamformers"][i]
        assert problem.sum_rate(*point) == pytest.approx(expected["probe_sum_rate"][i], rel=1e-10)
        np.testing.assert_allclose(
            problem.interference(*point), expected["probe_interference_w"][i], rtol=1e-10
        )


@pytest.mark.parametrize("name", REFERENCE_SETS)
@pytest.mark.parametrize("kind", ["probe", "no_ris", "independent", "coupled"])
def test_beamformers_reach_the_best_known_rate(name, kind):
    problems, expected = reference(name)
    surfaces = expected.get(f"{kind}_coefficients", 0 * expected["probe_coefficients"])
    best = expected["probe_best_sum_rate" if kind == "probe" else f"{kind}_sum_rate"]
    rates = np.array([p.sum_rate(v, p.best_beamformers(v)) for p, v in zip(problems, surfaces, strict=True)])
    assert rates.mean() >= 0.995 * best.mean()
    assert (rates >= 0.95 * best).all()


def test_beamformers_depend_on_nothing_solved_before():
    problems, expected = reference("high_snr")
    surfaces = expected["probe_coefficients"]
    first = problems[0].best_beamformers(surfaces[0])
    problems[1].best_beamformers(surfaces[1])
    np.testing.assert_array_equal(problems[0].best_beamformers(surfaces[0]), first)


@given(SEEDS, SIZES, st.floats(-150, 200), st.floats(-150, 200))
def test_beamformers_keep_the_limits_and_use_one_of_them(seed, sizes, snr_db, inr_db):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, sizes, snr_db, inr_db)
    coefficients = get_surface("independent").sample(sizes[0], rng)
    beamformers = problem.best_beamformers(coefficients)
    assert_within_limits(problem, coefficients, beamformers)
    loads = [
        np.sum(np.abs(beamformers) ** 2),
        *problem.interference(coefficients, beamformers) / problem.it_limit_w,
    ]
    assert max(loads) > 0.999
    assert 0 < problem.sum_rate(coefficients, beamformers) < np.inf


@given(SEEDS, st.floats(-60, 80), st.integers(1, 5))
def test_one_single_antenna_su_without_pus_gets_the_matched_filter(seed, snr_db, antennas):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, (3, 1, 0, antennas, 1, 1), snr_db)
    v = get_surface("coupled").sample(3, rng)
    channel = problem.sbs_su[0] + (problem.ris_su[0] * v[problem.su_side[0]]) @ problem.sbs_ris
    capacity = np.log2(1 + np.sum(np.abs(channel) ** 2) / problem.noise_w[0])
    assert problem.sum_rate(v, problem.best_beamformers(v)) == pytest.approx(capacity, rel=1e-8)


@given(SEEDS, SIZES, st.integers(-40, 40), st.integers(-40, 40), st.integers(-40, 40))
def test_units_change_nothing(seed, sizes, power, gain, feed):
    rng = np.random.default_rng(seed)
    problem = random_problem(rng, sizes)
    watt, amplitude, shift = 10.0**power, 10.0**gain, 10.0**feed
    other = problem.replace(
        sbs_su=problem.sbs_su * amplitude,
        sbs_pu=problem.sbs_pu * amplitude,
        sbs_ris=problem.sbs_ris * shift,
        ris_su=problem.ris_su * amplitude / shift,
        ris_pu=problem.ris_pu * amplitude / shift,
        noise_w=problem.noise_w * watt * amplitude**2,
        it_limit_w=problem.it_limit_w * watt * amplitude**2,
        power_w=watt,
    )
    v = get_surface("independent").sample(sizes[0], rng)
    rates = [each.sum_rate(v, each.best_beamformers(v)) for each in (problem, other, other.scaled())]
    assert rates == pytest.approx([rates[0]] * 3, rel=1e-6)


def test_an_su_without_weight_is_not_served():
    problem = reference("high_snr")[0][0].replace(su_weight=[0.0, 3.0])
    v = np.zeros((2, 40))
    beamformers = problem.best_beamformers(v)
    rates = problem.su_rates(v, beamformers)
    assert rates[0] == 0
    assert problem.sum_rate(v, beamformers) == pytest.approx(3 * rates[1])
    assert rates[1] > 1


def test_a_problem_is_immutable_even_after_pickling():
    source = np.ones((40, 4), complex)
    problem = reference("default")[0][0].replace(sbs_ris=source)
    source[:] = 0
    copy = pickle.loads(pickle.dumps(problem))
    assert copy == problem != reference("default")[0][0]
    assert (copy.sbs_ris == 1).all()
    with pytest.raises(ValueError, match="read-only"):
        copy.sbs_ris[0, 0] = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        copy.power_w = 2.0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ris_su": np.zeros((2, 2, 39))}, r"ris_su must have shape \(2, 2, 40\); got \(2, 2, 39\)"),
        ({"sbs_su": np.zeros((2, 4))}, r"sbs_su must have shape \(L, Us, M\)"),
        ({"sbs_ris": np.full((40, 4), np.nan)}, "sbs_ris must be finite"),
        ({"su_side": [1, 2]}, "su_side must hold 0"),
        ({"noise_w": [0.0, 1.0]}, "noise_w must be above 0"),
        ({"power_w": np.inf}, "power_w must be finite"),
        ({"power_w": 1e200}, "Check the units"),
        ({"su_weight": [-1, 1]}, "su_weight"),
        ({"it_limit_w": "low"}, "it_limit_w must hold real numbers"),
    ],
)
def test_a_bad_field_is_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        reference("default")[0][0].replace(**change)
