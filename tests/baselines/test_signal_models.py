"""The oracles under another access, with eavesdroppers, and for least power."""

import pickle

import numpy as np
import pytest

from star_baselines import Oracle, Solution, solve, upper_bound
from star_env import Access, get_objective, get_surface, signal_model
from star_env.model.access import get_access
from star_env.model.access.noma import noma
from star_env.model.access.rsma import rsma
from support import complex_normal, random_problem

CALLS = []
NOT_COVERING = ("bcd", "bcd-priced", "sdr")


def slot(n_eve=0):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, (4, 2, 1, 2, 1, 1))
    links = {"sbs_eve": complex_normal(rng, n_eve, 1, 2), "ris_eve": complex_normal(rng, n_eve, 1, 4)}
    return problem.replace(**links, eve_side=1, eve_noise_w=1.0) if n_eve else problem


def solve_noting(problem, surface, rng, *, access):
    CALLS.append(access)


def test_an_oracle_that_names_access_is_passed_the_scheme():
    scheme, oracle = get_access("noma", 0.1, (1, 0)), Oracle(f"{__name__}:solve_noting")
    oracle.prepare(get_surface("independent"), get_objective(), {}, scheme)(slot(), None)
    assert CALLS.pop() is scheme
    with pytest.raises(TypeError, match="access is a keyword of the scenario"):
        oracle.prepare(get_surface("independent"), get_objective(), {"access": "noma"})


@pytest.mark.parametrize("method", NOT_COVERING)
def test_what_a_method_does_not_cover_is_refused_by_name(method):
    with pytest.raises(ValueError, match=f"^{method} is for access='sdma' only; got access='rsma'"):
        solve(slot(), method, access="rsma")
    with pytest.raises(ValueError, match=rf"^{method} is for access='sdma' only; got access=Access\("):
        solve(slot(), method, access=Access([[0], [0, 1]]))
    with pytest.raises(ValueError, match=f"^{method} does not cover eavesdroppers; got n_eve=2"):
        solve(slot(2), method)


def test_the_bound_refuses_eavesdroppers():
    with pytest.raises(ValueError, match="The bound does not cover eavesdroppers"):
        upper_bound(slot(1))


def test_an_access_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="access is for 3 SUs, and there are 2"):
        solve(slot(), "random", access=Access([[0], [1], [2]]))
    with pytest.raises(ValueError, match="decoding_order is for access='noma'"):
        solve(slot(), "random", decoding_order="gain")


def test_a_solution_tells_each_rate_however_it_was_made():
    problem = slot()
    scored = solve(problem, "random")
    given = Solution.of(problem, scored.coefficients, scored.beamformers)
    assert set(scored.info) == set(given.info) == {"su_rates", "interference_w", "power_w"}
    for name, value in given.info.items():
        np.testing.assert_allclose(scored.info[name], value)
    assert scored.info["su_rates"].sum() == pytest.approx(scored.sum_rate)


def test_a_solution_that_was_pickled_without_info_loads():
    old = solve(slot(), "random")
    del vars(old)["info"]
    assert pickle.loads(pickle.dumps(old)).info == {}


@pytest.mark.parametrize("method", ["random", "evolution"])
@pytest.mark.parametrize(("access", "n_eve"), [("noma", 0), ("rsma", 0), ("rsma", 1)])
def test_a_solution_can_be_checked_against_the_signal_model(method, access, n_eve):
    problem, options = slot(n_eve), {"evaluations": 10, "population": 5} if method == "evolution" else {}
    found = solve(problem, method, objective="min_rate", access=access, sic_residual=0.05, **options)
    table = noma(found.info["decoding_order"].tolist()) if access == "noma" else rsma(2)
    signals = signal_model(problem, found.coefficients, found.beamformers, table, 0.05)
    common = found.info.get("common_rates", np.zeros(2))
    np.testing.assert_allclose(found.info["su_rates"], signals.stream_rates[:2] + common, atol=1e-9)
    assert common.sum() == pytest.approx(signals.stream_rates[2:].sum(), abs=1e-9)
    np.testing.assert_allclose(found.info.get("eve_rates", signals.eve_rates[:0]), signals.eve_rates)
    assert found.value == pytest.approx(found.info["su_rates"].min())
    assert found.sum_rate == pytest.approx(found.info["su_rates"].sum())


def test_least_power_tells_its_power_and_any_outage():
    met, missed = (solve(slot(), "random", objective="min_power", rate_floor=floor) for floor in (0.1, 20.0))
    assert (met.info["outage"], missed.info["outage"]) == (False, True)
    assert met.value == pytest.approx(-10 * np.log10(np.sum(np.abs(met.beamformers) ** 2)))
    assert missed.value == pytest.approx(missed.info["su_rates"].min() / 20.0 - 1)
