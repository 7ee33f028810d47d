import numpy as np
import pytest

from star_baselines import solve
from star_env import StarCREnv
from star_env.evaluation import SlotSet, evaluate, score_slots
from star_env.evaluation.reporting.report import latex_table, markdown_table, terminal_table
from support import DOWNLINK


def slot(**keywords):
    env = StarCREnv(**DOWNLINK | keywords)
    env.reset(seed=0)
    return env.problem


def test_zero_forcing_and_maximum_ratio_are_the_textbooks_at_equal_powers():
    problem = slot()
    zf, mrt, best = (solve(problem, name, seed=1) for name in ("random-zf", "random-mrt", "random"))
    h = problem.effective_channels(best.coefficients)[0][:, 0]
    for found, beams in ((zf, h.conj().T @ np.linalg.inv(h @ h.conj().T)), (mrt, h.conj().T)):
        beams = beams / np.linalg.norm(beams, axis=0) * np.sqrt(problem.power_w / 3)
        assert np.array_equal(found.coefficients, best.coefficients)
        assert np.allclose(
            np.abs(h @ found.beamformers), np.abs(h @ beams), atol=1e-9 * np.abs(h @ beams).max()
        )
        assert np.allclose(np.abs(found.beamformers), np.abs(beams))
    assert best.sum_rate > zf.sum_rate > mrt.sum_rate


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_pu": 4, "su_antennas": 2, "n_su": 8},
        {"access": "rsma", "n_eve": 1},
        {"access": "noma", "objective": "min_rate"},
        {"surface": "time_switching"},
        {"amplifier_gain_db": 20, "n_pu": 1},
    ],
    ids=str,
)
def test_they_keep_the_limits_and_are_paid_what_they_claim(keywords):
    methods, scenario = (
        ["random-zf", "random-mrt", "random-action"],
        DOWNLINK | keywords | {"control": "joint"},
    )
    rows = score_slots(methods, SlotSet(scenario), slots=2, workers=1, add_joint=False)
    assert (rows["status"] != "failed").all()
    assert (rows[["it_use", "power_use"]] < 1 + 1e-9).all(axis=None)
    assert rows.query("method == 'random-zf'")["sum_rate"].min() > 0.0


def test_a_random_action_is_far_below_random_and_the_table_says_why():
    scenario = SlotSet(DOWNLINK | {"control": "joint"})
    summary = evaluate(["random", "random-action"], scenario, slots=8, workers=1, add_joint=False)
    optimised, chance = summary["sum_rate"]
    assert optimised > 3 * chance
    for table in (terminal_table, markdown_table, latex_table):
        assert "optimised beamformers" in table(summary)
        assert "optimised beamformers" not in table(summary[1:])
    with pytest.raises(ValueError, match="random-zf sets the beamformers"):
        evaluate("random-zf", SlotSet(DOWNLINK), slots=1, workers=1)


def test_sca_and_pdd_are_bcd_on_their_own_surfaces():
    problem = slot(n_elements=4, n_su=2, power_dbm=20)
    for name, own, other in (("sca", "independent", "coupled"), ("pdd", "coupled", "independent")):
        assert (
            solve(problem, name, own, max_iterations=1).value
            == solve(problem, "bcd", own, max_iterations=1).value
        )
        with pytest.raises(ValueError, match=f"{name} is the paper's method for {own} phases"):
            solve(problem, name, other)
        with pytest.raises(ValueError, match=f"{name} is the paper's method"):
            evaluate(name, SlotSet({"surface": other}), slots=1, workers=1)
        with pytest.raises(ValueError, match=f"{name} does not cover eavesdroppers"):
            evaluate(name, SlotSet({"surface": own, "n_eve": 1}), slots=1, workers=1)


@pytest.mark.parametrize("surface", ["independent", "coupled"])
def test_element_search_climbs_from_the_random_surface_to_near_joint(surface):
    problem = slot()
    found, start, best = (solve(problem, name, surface) for name in ("element-search", "random", "joint"))
    history = found.history["sum_rate"]
    assert (history[0], history[-1]) == pytest.approx((start.sum_rate, found.sum_rate))
    assert len(history) == 5
    assert (np.diff(history) >= 0.0).all()
    assert found.sum_rate - start.sum_rate > 0.6 * (best.sum_rate - start.sum_rate)
