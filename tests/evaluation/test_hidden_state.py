"""Scoring under pilots and with PUs that come and go, and on active and several surfaces."""

import numpy as np
import pandas as pd
import pytest

from star_env import StarCREnv
from star_env.commands.launch import evaluate as command
from star_env.evaluation import TEST_SETS, Method, score_slots, summarise
from star_env.evaluation.reporting.report import cells
from star_env.evaluation.slot_sets import TEST_SEED, episodes_of
from star_env.evaluation.stored.store import trial_key
from support import started

SMALL = {"n_elements": 4, "n_pu": 1}
PILOTS = SMALL | {"observation": "pilots", "pilot_patterns": 2}


def test_a_method_is_handed_the_estimate_and_never_the_truth():
    given = []

    def noting(problem):
        given.append(problem)
        return np.ones((2, 4))

    rows = score_slots(noting, slots=2, workers=1, **PILOTS)
    assert list(rows["method"].unique()) == ["noting", "joint", "joint@truth"]
    env = StarCREnv(**PILOTS)
    for index, problem in enumerate(given):
        env.reset(seed=TEST_SEED + index)
        assert problem == env.observed_problem
        true, seen = (each.ris_su[..., None] * each.sbs_ris for each in (env.problem, problem))
        assert np.linalg.norm(seen - true) > 0.1 * np.linalg.norm(true)
    plain = score_slots("joint", slots=2, workers=1, **SMALL)
    assert rows["reward"].tolist()[-2:] == plain["reward"].tolist()


def test_an_overhead_comes_off_the_optimum_and_the_bound_alike():
    rows = score_slots(
        ["joint@truth", "bound"],
        slots=1,
        workers=1,
        add_joint=False,
        sweep={"pilot_overhead": [0, 0.25]},
        **PILOTS,
    )
    np.testing.assert_allclose(rows["reward"][2:], 0.5 * rows["reward"][:2], rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "lengths"),
    [
        ({}, [1, 1, 1]),
        ({"pilot_patterns": 0}, [32]),
        ({"speed_mps": 1.0}, [32]),
        ({"frozen_seed": 0}, [32]),
    ],
)
def test_episodes_are_whole_where_the_last_measurement_matters(keywords, lengths):
    assert [each.length for each in episodes_of(StarCREnv(**PILOTS | keywords).blueprint, 3, 0)] == lengths


def test_collisions_stand_beside_the_reward_and_only_the_truth_lifts_safely():
    def reckless(observation):
        return np.ones(17)

    keywords = SMALL | {"episode_slots": 16, "pu_stay_probability": 0.5}
    rows = score_slots(reckless, "sensing-v0", slots=32, workers=1, **keywords)
    table, infos = summarise(rows), []
    for episode in range(2):
        env = started(TEST_SEED + episode, **TEST_SETS["sensing-v0"].keywords | keywords)
        infos += [env.step(reckless(None))[4] for _ in range(16)]
    share = np.mean([each["collision"] for each in infos])
    assert table["collision"].tolist() == [share, 0, 0]
    assert table["sum_rate"][0] == pytest.approx(np.mean([each["sum_rate"] for each in infos]))
    assert table["reward"][0] < table["sum_rate"][0] - 5 * share
    assert table["reward"][1] < table["reward"][2]
    assert table["worst_it_use"][1:].max() <= 1 + 1e-9 < table["worst_it_use"][0]
    header, line, *_ = cells(table)
    assert (header[2], line[2].split()[0]) == ("collisions (%)", f"{100 * share:.1f}")


def test_the_store_tells_the_new_keywords_apart():
    changes = [
        {},
        {"amplifier_gain_db": 10},
        {"amplifier_gain_db": 10, "surface_noise_dbm": -80},
        {"ris_positions_m": [(0, 30), (5, 30)]},
        {"ris_positions_m": [(0, 30), (6, 30)]},
        {"scatter_paths": 2},
        {"observation": "pilots"},
        {"observation": "pilots", "pilot_overhead": 0.01},
        {"pu_activity": "markov"},
        {"pu_activity": "markov", "collision_cost": 1},
    ]
    keys = {trial_key(Method("random"), StarCREnv(**each).blueprint, 0, 0, False) for each in changes}
    assert len(keys) == len(changes)


@pytest.mark.slow
def test_the_command_sweeps_gains_surfaces_and_activity_from_flags_and_a_file(tmp_path, capsys):
    def run(*arguments):
        command(["--n-elements", "4", "--workers", "1", "--quiet", "--out", str(tmp_path), *arguments])
        assert (tmp_path / "sweep.png").exists()
        table = pd.read_csv(tmp_path / "summary.csv")
        assert not table["failures"].any()
        return table

    sweep = ["--sweep", "amplifier_gain_db=null,20"]
    table = run("--methods", "none", "random", "--no-joint", "--slots", "2", *sweep)
    assert table["reward"][0] == pytest.approx(table["reward"][2])
    assert 0 < table["worst_surface_power_use"][3] <= 1 + 1e-9
    assert "worst surface power use" in capsys.readouterr().out

    file = tmp_path / "scenario.toml"
    file.write_text("scatter_paths = 2\nepisode_slots = 2\nris_positions_m = [[0, 30], [20, 35]]\n")
    sweeps = ["--sweep", "pu_activity=always,markov", "--sweep", "ris_positions_m=[(0,30)],[(0,30),(9,35)]"]
    for chosen in (sweeps[:2], sweeps):
        table = run("--methods", "random", "--no-joint", "--slots", "4", "--scenario", str(file), *chosen)
        assert table["collision"].isna().tolist() == (table["pu_activity"] == "always").tolist()
    assert table["reward"][0] != table["reward"][1]
