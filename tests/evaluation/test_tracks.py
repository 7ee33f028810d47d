"""suite-v1: its anchors, its statistics and its tables."""

import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from stable_baselines3 import PPO

from star_env.commands.launch import evaluate as command
from star_env.evaluation import score_slots, score_suite, summarise_suite, write_suite
from star_env.evaluation.suite.entries import runs_of
from star_env.evaluation.suite.profile import performance_profile
from star_env.evaluation.suite.statistics import AGGREGATES, aggregate_difference, differences
from star_env.evaluation.suite.versions import OPEN, STOCK, SUITES, frozen_rewards
from support import DATA

TASKS = [(suite, task) for suite in (STOCK, OPEN) for task in SUITES[suite]]


def measured(suite, task):
    return json.loads((DATA / "anchors.json").read_text())[suite][task]


def as_scores(**matrices):
    lines = [
        (method, run, task, score, score, "", 0, np.nan, STOCK)
        for method, matrix in matrices.items()
        for run, row in enumerate(matrix)
        for task, score in zip(SUITES[STOCK], row, strict=False)
    ]
    columns = ["method", "run", "task", "reward", "score", "cannot", "failures", "ceiling", "suite"]
    return pd.DataFrame(lines, columns=columns)


def test_the_anchors_are_the_measured_ones():
    for suite, task in TASKS:
        means = [measured(suite, task)[name]["mean"] for name in SUITES[suite][task].anchors]
        assert frozen_rewards(suite, task) == pytest.approx(means, abs=5.1e-5)
        assert means[0] < means[1] <= means[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("suite", "task"), TASKS)
def test_the_anchors_methods_still_earn_what_they_did(suite, task):
    """On a whole episode, another processor's rounding may change a choice, and all that follows it."""
    for name, then in measured(suite, task).items():
        rows = score_slots(name, task, slots=then["first_slots"], add_joint=False, workers=1)
        tolerance = 1e-4 if name == "random" else 0.1 if name == "kalman" else 0.02
        assert rows["reward"].mean() == pytest.approx(then["first_mean"], rel=tolerance), name


def test_the_aggregates_are_those_of_their_definitions():
    scores = np.random.default_rng(0).normal(0.8, 0.5, (3, 6))
    line = summarise_suite(as_scores(a=scores)).iloc[0]
    assert line["mean"] == pytest.approx(scores.mean())
    assert line["iqm"] == pytest.approx(stats.trim_mean(scores, 0.25, axis=None))
    assert line["optimality_gap"] == pytest.approx(1.0 - np.minimum(scores, 1.0).mean())
    assert line[["hard-v0_low", "hard-v0_high"]].tolist() == pytest.approx(np.sort(scores[:, 2])[[0, 2]])
    error = np.sqrt(scores.var(axis=0).sum() / 3) / 6  # Tasks are never resampled.
    assert line["mean_high"] - line["mean_low"] == pytest.approx(2 * 1.96 * error, rel=0.1)


def test_on_one_task_a_difference_has_welchs_interval():
    rng = np.random.default_rng(0)
    ours, theirs = rng.normal(1.0, 0.1, (3, 1)), rng.normal(0.0, 0.4, (5, 1))
    difference, _, high = aggregate_difference(AGGREGATES["mean"], ours, theirs, rng)
    wanted = stats.ttest_ind(ours[:, 0], theirs[:, 0], equal_var=False).confidence_interval()
    assert high - difference == pytest.approx((wanted.high - wanted.low) / 2, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", AGGREGATES)
def test_a_tie_of_three_seeds_is_seldom_called_a_difference(name, monkeypatch):
    monkeypatch.setattr("star_env.evaluation.suite.statistics.RESAMPLES", 1000)
    rng, spreads, called = np.random.default_rng(0), [0.01, 0.03, 0.05, 0.3, 0.1, 0.05], []
    for _ in range(200):
        ours, theirs = rng.normal([0.95, 0.7, 0.3, 0.6, 0.5, 0.9], spreads, (2, 3, 6))
        _, low, high = aggregate_difference(AGGREGATES[name], ours, theirs, rng)
        called.append(not low <= 0.0 <= high)
    assert np.mean(called) < 0.08


def test_the_files_and_the_notes_say_who_beats_whom(tmp_path):
    noise = np.array([[-0.01], [0.0], [0.01]])
    scores = as_scores(weak=np.add([0.2, 0.5], noise), strong=[0.9, 0.5] - noise, once=[[1.2, 0.1]])
    text = write_suite(scores, tmp_path)
    for line in (
        "easy-v0: strong beats weak.",
        "medium-v0: none, so it does not tell them apart.",
        "optimality gap: strong beats weak.",
        "supports no difference: once.",
        "On 2 of its 6 tasks",
    ):
        assert line in text
    assert pd.read_csv(tmp_path / "differences.csv")["difference"][0] == pytest.approx(-0.7)
    assert differences(scores[scores["method"] != "weak"]).empty
    assert write_suite(pd.read_csv(tmp_path / "suite.csv"), tmp_path / "again") == text
    lines = {each.get_label(): each.get_xydata() for each in performance_profile(scores).axes[0].lines}
    np.testing.assert_allclose(lines["once"], [[-0.05, 1.0], [0.1, 0.5], [1.2, 0.0], [1.25, 0.0]])


def test_the_frozen_anchors_set_the_scale_and_the_ceiling():
    scores = score_suite({"a": {"pilots-v0": "random"}}, suite=OPEN, workers=1).set_index("task")
    low, high, ceiling = frozen_rewards(OPEN, "pilots-v0")
    assert scores.index.tolist() == list(SUITES[OPEN])
    assert scores.loc["pilots-v0", "score"] == pytest.approx(0.0, abs=1e-3)
    assert scores.loc["pilots-v0", "ceiling"] == pytest.approx((ceiling - low) / (high - low))
    assert np.isnan(scores.loc["default-v0", "ceiling"])


@pytest.mark.filterwarnings("ignore:.*pickled code")
def test_models_go_to_their_short_forms_and_a_quick_look_has_its_own_anchors(tmp_path, capsys):
    files = {"budget-v0": tmp_path / "b.zip", "hard-v0": tmp_path / "h.zip"}
    for task, file in files.items():
        PPO("MlpPolicy", gym.make(SUITES[STOCK][task].env_id), policy_kwargs={"net_arch": []}).save(file)
    (run,) = runs_of(list(files.values()), STOCK)
    assert {task: run[task].source for task in files} == {task: str(x) for task, x in files.items()}
    methods = [*(f"ppo={each}" for each in files.values()), "price-rule"]
    flags = "--suite", STOCK, "--tasks", *files, "--slots", "4", "--workers", "1", "--out", str(tmp_path)
    command(["suite", "--methods", *methods, *flags])
    assert "price-rule cannot play hard-v0" in capsys.readouterr().out
    scores = pd.read_csv(tmp_path / "suite.csv").set_index(["method", "task"])
    assert scores.loc[("price-rule", "budget-v0"), "score"] == 1.0
    assert 0.3 < scores.loc[("ppo", "budget-v0"), "score"] < 1.0  # Untrained, it spends evenly.
    assert not scores["failures"].any()


def test_a_wrong_suite_or_task_is_refused():
    for options, message in (
        ({"suite": "suite-v1"}, "suite-v1-open"),
        ({"tasks": ["easy-v0"]}, "scored whole"),
        ({"suite": OPEN, "tasks": ["easy-v0"]}, "easy-v0"),
        ({"suite": OPEN, "tasks": []}, "at least one"),
    ):
        with pytest.raises(ValueError, match=message):
            score_suite("random", **options)
