"""`autodiff` and the other oracles on networks: against closed forms, the best known values, and `joint`."""

import importlib

import numpy as np
import pytest

from network_cases import by_hand, downlink, everything, started, uplink, watts
from star_baselines import solve
from star_baselines.autodiff.ascent import Ascent
from star_env import StarCREnv, get_objective
from star_env.network import Link, Node, Panel, Stream
from support import ROOT, assert_on_surface

pytest.importorskip("torch")


@pytest.fixture(scope="module")
def script():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return importlib.import_module("networks")


def test_it_meets_the_closed_forms(script):
    ratios = [script.beyond_diagonal(size, n_elements=16) for size in (1, 4, 16)]
    ratios += [script.uplink(), script.water_filling(), script.best_place(30), script.best_place(60)]
    assert ratios == pytest.approx([1.0] * 7, abs=1e-3)


def test_it_meets_zhang_et_als_gains(script):
    """The mean of eight draws is uncertain by 0.15 dB."""
    assert script.zhang_snr_db(False, 8) == pytest.approx(39.08, abs=0.4)
    assert script.zhang_snr_db(True, 8) > 78.97 - 0.4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1 by 1, diagonal", "4 by 4, diagonal", "two pairs, diagonal"])
def test_it_meets_zhao_et_als_rates(script, name):
    values = script.best_values(script.zhao_network(name, 0), range(30), 2)
    assert abs(values.mean() / script.ZHAO[name][1] - 1) < 0.3
    assert values.mean() > script.ZHAO[name][1] - 2 * values.std() * (1 / 30 + 1 / 100) ** 0.5


@pytest.mark.parametrize(
    ("groups", "slots"), [(("default",), 1), pytest.param(None, 3, marks=pytest.mark.slow)]
)
def test_it_reaches_the_best_known_values(script, groups, slots):
    for name, problems, keywords, known in script.reference_groups():
        if groups is None or name in groups:
            found = [solve(each, "autodiff", **keywords).value for each in problems[:slots]]
            assert sum(found) > 0.99 * known[:slots].sum(), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords",
    [
        {"objective": "qos", "rate_floor": 2.0, "phase_bits": 3},
        {"objective": "min_power", "access": "rsma"},
        {"objective": "energy_efficiency", "amplifier_gain_db": 20},
        {"objective": "proportional_fair", "surface": "coupled", "access": "noma", "decoding_order": [1, 0]},
    ],
)
def test_it_agrees_with_joint_on_other_signal_models(keywords):
    env = StarCREnv(n_elements=8, n_pu=1, su_antennas=1, noise_dbm=-95, n_eve=1, eve_noise_dbm=-70)
    env.reset(seed=1)
    found, joint = (solve(env.problem, method, **keywords) for method in ("autodiff", "joint"))
    assert found.value == pytest.approx(joint.value, rel=0.03)


@pytest.mark.parametrize(
    ("network", "method"),
    [
        (everything, "joint"),
        (lambda: uplink(objective=get_objective("qos", rate_floor=0.5), precoding="mrt"), "joint"),
        (lambda: downlink({"surface": "mode_switching", "phase_bits": 1}, precoding="zf"), "joint"),
        (lambda: downlink({"amplifier_gain_db": 20, "surface_noise_dbm": -80}), "joint"),
        (lambda: downlink(precoding="best"), "random"),
        (uplink, "random"),
    ],
)
def test_a_solution_is_feasible_and_earns_its_value_as_an_action(network, method):
    env = started(network())
    problem, found = env.problem, solve(env.problem, method)
    rates, received, _ = by_hand(problem, found.coefficients, found.beamformers)
    np.testing.assert_allclose(found.info["rates"], rates, atol=1e-8)
    assert received["pu"] <= watts(env.network.nodes["pu"].limit_dbm) * (1 + 1e-9)
    assert not found.info.get("outage")
    assert env.step(env.action_for(found.coefficients, found.beamformers))[1] == pytest.approx(
        found.value, rel=1e-4
    )
    if (panel := env.network.panels.get("ris")) and panel.phase_bits:
        assert_on_surface(found.coefficients["ris"], panel.surface, panel.phase_bits)


def test_joint_is_the_compiled_optimiser_where_that_covers_the_slot(monkeypatch):
    """Two panels, of which the second has the sender behind it, an eavesdropper, and artificial noise."""
    nodes = downlink().nodes | {"eve": Node((9, 20, 0), 2, eavesdrops=True)}
    panels = {"one": Panel((0, 30, 0), 4), "two": Panel((6, 28, 0), 4, normal=(1, 0, 0))}
    streams = [Stream("bs", None), *downlink().streams]
    problem = started(downlink(nodes=nodes, panels=panels, streams=streams)).problem
    climbed = solve(problem, "autodiff").value
    monkeypatch.setattr("star_baselines.autodiff.search.search", None)
    assert solve(problem).value == pytest.approx(climbed, rel=0.03)


def test_an_objective_with_a_kink_is_held_at_it():
    def lit(rates, received_w):
        return rates.sum(-1) * (received_w["target"] / 5e-11).clip(max=1)

    nodes = downlink().nodes | {"target": Node((0, 36, 3))}
    problem = started(
        downlink(nodes=nodes, objective=lit, links={("bs", "target"): Link(blocked=True)})
    ).problem
    assert solve(problem).info["received_w"]["target"] == pytest.approx(5e-11, rel=0.01, abs=0)


class Mirror:
    def project(self, coefficients):
        return np.exp(1j * np.angle(coefficients)) * [[0], [1]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": lambda rates: np.log1p(rates).sum(-1)}, "fails on torch's tensors"),
        ({"objective": lambda rates: (rates > 3).sum(-1)}, "result has none"),
        ({"objective": lambda rates: rates.round().sum(-1)}, "is flat"),
        ({"panels": {"ris": Panel((0, 50, 5), 2, surface=Mirror())}}, "surface of your own"),
    ],
)
def test_without_a_gradient_it_falls_to_evolution(changes, cause):
    problem = started(uplink(**{"panels": {"ris": Panel((0, 50, 5), 2)}} | changes)).problem
    with pytest.warns(UserWarning, match=f"{cause}.*evolution"):
        found = solve(problem)
    assert found.value > 0
    assert found.value == pytest.approx(solve(problem, "evolution", seed=1).value, rel=0.02)


def test_a_problems_own_objective_is_climbed_too():
    env = StarCREnv(n_elements=4, n_pu=0, noise_dbm=-95)
    env.reset(seed=0)
    found = solve(
        env.problem, "autodiff", objective=lambda su_rates: su_rates.sum(), starts=4, evaluations=100
    )
    assert found.value == pytest.approx(solve(env.problem).value, rel=0.01)


def test_it_is_repeatable_in_any_mode_of_torchs_and_refuses_what_is_not_its_own():
    import torch

    problem, quick = started(uplink()).problem, {"evaluations": 20}
    with torch.inference_mode():
        value = solve(problem, "autodiff", **quick).value
    assert (
        value
        == solve(problem, "autodiff", **quick).value
        != solve(problem, "autodiff", seed=1, **quick).value
    )
    for arguments, message in (
        ({"method": "bcd"}, "does not cover networks"),
        ({"objective": "min_rate"}, "Give them to Network"),
        ({"method": "autodiff", "start": 2}, "Did you mean 'starts'"),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            solve(problem, **arguments)


def test_the_ascent_climbs_rosenbrocks_valley_from_each_start():
    from scipy.optimize import rosen, rosen_der

    ascent = Ascent(np.array([[-1.2, 1.0], [2.0, -1.0]]))
    ascent.climb(lambda x: (-rosen(x.T), -rosen_der(x.T).T), 150)
    np.testing.assert_allclose(ascent.points, 1.0, atol=1e-4)
