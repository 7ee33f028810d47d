"""`joint` under NOMA, rate splitting and one's own access, with eavesdroppers, and for the least power."""

import numpy as np
import pytest
from example_parts import Lossy
from scipy.optimize import minimize_scalar

from star_baselines import solve
from star_env import Access, Problem, StarCREnv, signal_model
from star_env.model.access.noma import noma
from star_env.model.access.rsma import rsma
from support import DATA, assert_on_surface, assert_within_limits, complex_normal, random_problem, started

GROUPS = {
    "sdma_min": {"objective": "min_rate"},
    "noma_min": {"objective": "min_rate", "access": "noma"},
    "rsma_min": {"objective": "min_rate", "access": "rsma"},
    "crowded_sdma_min": {"objective": "min_rate"},
    "crowded_noma_min": {"objective": "min_rate", "access": "noma"},
    "crowded_rsma_min": {"objective": "min_rate", "access": "rsma"},
    "crowded_rsma_sum": {"access": "rsma"},
    "secrecy_sum": {},
    "secrecy_min": {"objective": "min_rate"},
    "least_power": {"objective": "min_power"},
}
SMALL = {"n_elements": 4, "it_limit_dbm": -70, "pbs_interference": "none"}
QUICK = {"restarts": 1, "iterations": 30}


def paid(problem, solution, **keywords):
    env = StarCREnv(channels=[problem], **keywords)
    env.reset(seed=0)
    return env.step(env.action_for(solution.coefficients))[1]


def reach(problem):
    """The largest gain over the noise of each single-antenna SU, if it has its side of the surface alone."""
    paths = abs(problem.sbs_su).ravel() + abs(problem.ris_su[:, 0] * problem.sbs_ris[:, 0]).sum(axis=1)
    return paths**2 / problem.noise_w


@pytest.mark.parametrize("group", GROUPS)
def test_it_reaches_the_best_known_value_and_the_environment_pays_it(group):
    with np.load(DATA / "signal_models.npz") as file:
        fields = {key.split(".")[1]: file[key] for key in file if key.startswith(f"{group}.")}
    best_known, _, _ = map(fields.pop, ("value", "beamformers", "coefficients"))
    problems = [Problem(**{name: each[i] for name, each in fields.items()}) for i in range(len(best_known))]
    solutions = [solve(problem, **GROUPS[group]) for problem in problems]
    assert np.mean([each.value for each in solutions]) >= 0.995 * best_known.mean()
    assert paid(problems[0], solutions[0], **GROUPS[group]) >= 0.99 * solutions[0].value


@pytest.mark.parametrize(
    ("n_eve", "keywords"),
    [
        (1, {}),
        (0, {"objective": "min_rate", "sic_residual": 0.05}),
        (0, {"objective": "qos", "surface": "coupled"}),
        (0, {"objective": "min_power"}),
        (1, {"objective": "proportional_fair", "surface": "time_switching"}),
        (0, {"objective": "energy_efficiency", "surface": "mode_switching"}),
        (0, {"phase_bits": 1}),
        (0, {"surface": Lossy()}),
        (0, {"objective": lambda su_rates: np.sqrt(su_rates).sum()}),
    ],
)
def test_rate_splitting_is_below_neither_sdma_nor_noma_nor_random(n_eve, keywords):
    problem = started(1, n_eve=n_eve, **SMALL).problem
    found = solve(problem, access="rsma", **keywords, **QUICK).value
    without_sic = {name: value for name, value in keywords.items() if name != "sic_residual"}
    for simpler in (
        solve(problem, **without_sic, **QUICK),
        solve(problem, access="noma", **keywords, **QUICK),
    ):
        assert found >= simpler.value - 1e-6 * abs(simpler.value)
    assert found >= solve(problem, "random", access="rsma", **keywords).value > 0


@pytest.mark.parametrize("order", ["best", "gain", (2, 0, 1)])
def test_the_value_is_the_signal_models_under_the_order_that_it_reports(order):
    problem = started(2, n_su=3, n_eve=1, eve_antennas=1, **SMALL).problem
    found = solve(
        problem, objective="min_rate", access="noma", decoding_order=order, sic_residual=0.01, **QUICK
    )
    reported = found.info["decoding_order"].tolist()
    signals = signal_model(problem, found.coefficients, found.beamformers, noma(reported), 0.01)
    assert found.value == pytest.approx(signals.stream_rates.min())
    assert found.value > 0
    assert_on_surface(found.coefficients, "independent")
    assert_within_limits(problem, found.coefficients, found.beamformers)
    channels = problem.effective_channels(found.coefficients)[0]
    by_gain = np.argsort(np.square(abs(channels)).sum(axis=(1, 2)) / problem.noise_w).tolist()
    assert order == "best" or reported == (by_gain if order == "gain" else list(order))


def test_ones_own_access_equals_the_scheme_that_it_spells_out():
    problem = started(3, **SMALL).problem.replace(su_weight=[1.0, 0.3])
    own, built_in = (solve(problem, objective="min_rate", access=each) for each in (rsma(2), "rsma"))
    assert own.value == pytest.approx(built_in.value, rel=1e-4)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate"])
def test_an_eavesdropper_lowers_the_value(objective):
    alone, heard = (solve(started(4, n_eve=n, **SMALL).problem, objective=objective).value for n in (0, 1))
    assert 0 < heard < alone


def test_artificial_noise_is_sent_where_it_buys_secrecy():
    """Two antennas cannot null six eavesdroppers, so without noise the secrecy rate saturates."""
    rng = np.random.default_rng(0)
    eves = {"sbs_eve": complex_normal(rng, 6, 1, 2), "ris_eve": complex_normal(rng, 6, 1, 2) / 2}
    problem = random_problem(rng, (2, 1, 0, 2, 1, 1), 30).replace(**eves, eve_side=0, eve_noise_w=1e-3)
    jamming = Access([[0]], owners=[[0], []])
    found = solve(problem, access=jamming)
    signals = signal_model(problem, found.coefficients, found.beamformers, jamming)
    assert found.value == pytest.approx(signals.stream_rates[0])
    assert found.value > 1.5 * solve(problem).value > 0


def test_the_least_power_of_one_link_is_the_closed_form():
    problem = random_problem(np.random.default_rng(0), (12, 1, 0, 1, 1, 1), snr_db=30)
    found = solve(problem, objective="min_power", rate_floor=2.0)
    assert found.info["power_w"] == pytest.approx(3.0 / reach(problem)[0], rel=1e-3)
    short = solve(problem, objective="min_power", rate_floor=40.0)
    assert short.info["outage"]
    assert short.value == pytest.approx(np.log2(1 + reach(problem)[0]) / 40.0 - 1.0, rel=1e-4)


def test_under_time_switching_it_finds_the_split_of_the_least_mean_power():
    problem = random_problem(np.random.default_rng(0), (6, 2, 0, 1, 1, 1))
    problem = problem.replace(su_side=[0, 1], noise_w=[1e-2, 1e-4])

    def mean_power_w(share):
        shares = np.array([share, 1.0 - share])
        return shares @ ((2.0 ** (1.0 / shares) - 1.0) / reach(problem))

    least_w = minimize_scalar(mean_power_w, bounds=(0.01, 0.99)).fun
    found = solve(problem, objective="min_power", surface="time_switching")
    assert found.value == pytest.approx(-10 * np.log10(least_w), abs=0.01)
