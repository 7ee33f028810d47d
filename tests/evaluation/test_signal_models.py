"""Scoring under another access, with eavesdroppers, and for least power."""

import sys
import types

import minari
import numpy as np
import pandas as pd
import pytest

from star_env import Access, StarCREnv
from star_env.evaluation import Method, export_minari, score_slots, summarise, write_report
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.report import cells
from star_env.evaluation.slot_sets import TEST_SEED
from star_env.evaluation.stored.store import trial_key

SMALL = {"n_elements": 4, "n_pu": 1, "su_antennas": 1}
OPTIONS = {"slots": 2, "workers": 1, "add_joint": False, **SMALL}
FLOOR = 6.5
ORDERS = Access([[0], [0, 1]]), Access([[1, 0], [1]])


def flat(problem):
    return np.ones((2, problem.sizes.n_elements))


def test_the_store_tells_signal_models_apart(monkeypatch):
    def key(**keywords):
        return trial_key(Method("random"), StarCREnv(**SMALL, **keywords).blueprint, 0, 0, False)

    monkeypatch.setitem(sys.modules, "lab", types.SimpleNamespace(__name__="lab", access=ORDERS[0]))
    noma = [{"access": "noma"} | each for each in ({}, {"sic_residual": 0.1}, {"decoding_order": (0, 1)})]
    others = [{}, {"access": ORDERS[0]}, {"access": ORDERS[1]}, {"n_eve": 1}, {"n_eve": 1, "eve_side": [1]}]
    assert len({key(**each) for each in [*noma, *others]}) == 8
    before = key(access="lab:access")
    assert key(access="lab:access") == before
    sys.modules["lab"].access = ORDERS[1]
    assert key(access="lab:access") != before


def test_a_sweep_over_access_names_each_scheme_and_passes_it_to_a_method(tmp_path):
    seen = []

    def noting(problem, access):
        seen.append(access.name)
        return flat(problem)

    sweep = {"access": ["noma", ORDERS[0], {"decodes": [[1, 0], [1]]}]}
    rows = score_slots(noting, sweep=sweep, objective="min_rate", **OPTIONS)
    assert seen == 2 * ["noma"] + 4 * ["own"]
    best, *fixed = rows["reward"].to_numpy().reshape(3, 2)
    np.testing.assert_allclose(best, np.max(fixed, axis=0), rtol=1e-3)
    summary = write_report(rows, tmp_path)
    assert summary["access"].tolist() == ["noma", *map(repr, ORDERS)]
    assert plots.sweep(summary).axes[0].get_xticklabels()[0].get_text() == "NOMA"


@pytest.mark.parametrize("method", ["bcd", "bcd-priced", "sdr", "bound"])
@pytest.mark.parametrize(("keyword", "values"), [("access", ["sdma", "noma"]), ("n_eve", [0, 1])])
def test_what_a_method_does_not_cover_stops_the_run_before_any_slot(method, keyword, values):
    played = []
    with pytest.raises(ValueError, match=f"{method} .*; got {keyword}={values[1]!r}"):
        score_slots(
            {"first": lambda problem: played.append(1), "": method}, sweep={keyword: values}, **OPTIONS
        )
    assert not played


@pytest.mark.parametrize(
    ("objective", "label"),
    [("sum_rate", "sum secrecy rate (bit/s/Hz)"), ("energy_efficiency", "on secrecy rates (bit/J/Hz)")],
)
def test_secrecy_rates_are_called_so(objective, label):
    summary = summarise(score_slots(flat, sweep={"n_eve": [0, 1]}, objective=objective, **OPTIONS))
    assert plots.sweep(summary).axes[0].get_ylabel().endswith(label)
    assert cells(summary)[0][2].endswith("(secrecy)")
    assert summary["reward"][1] < summary["reward"][0]


def test_least_power_is_shown_in_dbm_beside_the_outages(tmp_path):
    keywords = {"objective": "min_power", "pbs_interference": "none", "power_dbm": 10, **SMALL}
    env, infos = StarCREnv(**keywords, rate_floor=FLOOR), []
    for index in range(8):
        env.reset(seed=TEST_SEED + index)
        infos.append(env.step(env.action_for(flat(env.problem)))[4])
    met_dbm = [10 * np.log10(1e3 * each["power_w"]) for each in infos if not each["outage"]]
    assert 1 < len(met_dbm) < 8
    rows = score_slots(flat, sweep={"rate_floor": [FLOOR, 50.0]}, **OPTIONS | keywords | {"slots": 8})
    summary, outages = write_report(rows, tmp_path), [100 * (1 - len(met_dbm) / 8), 100]
    header, some, never = (line[2:4] for line in cells(summary))
    assert header == ["power (dBm)", "outages (%)"]
    assert (some[0].split()[0], float(some[1])) == (f"{np.mean(met_dbm):.2f}", outages[0])
    assert never == ["-", "100.0"]
    assert cells(summarise(pd.read_csv(tmp_path / "slots.csv"))) == cells(summary)
    power, share = plots.sweep(summary).axes
    assert power.get_ylabel() == "transmit power (dBm)"
    assert power.containers[0].lines[0].get_ydata()[0] == pytest.approx(np.mean(met_dbm))
    assert share.lines[0].get_ydata().tolist() == outages
    assert max(plots.distribution(rows).axes[0].lines[0].get_ydata()) == pytest.approx(len(met_dbm) / 8)


def test_a_failed_slot_is_an_outage_and_other_objectives_have_none():
    with pytest.warns(UserWarning, match="FAILED"):
        summary = summarise(score_slots(lambda problem: None, objective="min_power", **OPTIONS))
    assert summary["outage"][0] == 1
    mixed = summarise(score_slots(flat, sweep={"objective": ["min_power", "sum_rate"]}, **OPTIONS))
    assert cells(mixed)[2][2:4] == ["-", "-"]
    assert plots.sweep(mixed).axes[0].get_ylabel() == "reward, in each objective's unit"


def test_a_solution_that_just_meets_the_floor_still_does_as_an_action():
    keywords = {"objective": "min_power", "rate_floor": 0.1, "access": "rsma", "pbs_interference": "none"}
    rows = score_slots("random", sweep={"control": ["surface", "joint"]}, **OPTIONS | keywords)
    assert not rows["outage"].any()
    np.testing.assert_allclose(*rows["used_power_dbm"].to_numpy().reshape(2, 2), atol=1e-3)


def test_a_dataset_brings_its_signal_model_back(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    export_minari("own-v0", "random", 1, access=ORDERS[1], n_eve=1, episode_slots=1, **SMALL)
    dataset = minari.load_dataset("own-v0")
    env = dataset.recover_environment()
    env.reset(seed=0)
    assert env.unwrapped.blueprint.reward.scheme.access == ORDERS[1]
    assert env.step(dataset[0].actions[0])[1] == dataset[0].rewards[0] > 0


def test_an_agent_that_was_made_for_another_access_gets_a_warning():
    with pytest.warns(UserWarning, match="trained with access='sdma', and is scored with access='noma'"):
        Method("fair").load(StarCREnv(objective="min_rate", access="noma"))
