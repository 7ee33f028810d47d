import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

from star_agents.training import Settings, train, train_seeds
from star_env import ENVIRONMENTS, StarCREnv
from star_env.commands.launch import evaluate as command
from star_env.evaluation import TEST_SETS, Method, evaluate, score_suite
from star_env.evaluation.running import jobs
from star_env.evaluation.suite import ANCHORS, interquartile_mean
from star_env.evaluation.suite.entries import ForTask, runs_of

TINY = {"steps": 8, "interval": 8, "batch_size": 8, "rounds": 1, "validation_slots": 2}


@pytest.mark.parametrize("task", ANCHORS)
def test_the_lower_anchor_is_randoms_mean(task):
    """The anchors are frozen. A better beamformer solve lifts `random` where there are many users."""
    (low, high), reward = ANCHORS[task], evaluate("random", task, add_joint=False, workers=1)["reward"][0]
    assert -1e-4 < reward - low < (0.01 * (high - low) if task == "many-users-v0" else 1e-4)


def test_the_anchors_set_the_scale_and_a_missing_task_counts_as_zero():
    scores = score_suite({"two": {"easy-v0": "joint", "default-v0": "random"}}, workers=1).set_index("task")
    assert scores["score"].tolist() == pytest.approx([1.0] + [0.0] * 9, abs=2e-3)
    assert scores.index[scores["cannot"] == ""].tolist() == ["easy-v0", "default-v0"]


def test_the_interquartile_mean_and_its_interval():
    rng = np.random.default_rng(0)
    assert interquartile_mean([[0, 1, 2, 3, 4, 5, 6, 700]], rng)[0] == 3.5
    assert np.isnan(interquartile_mean([[1.0, 2.0]], rng)[1:]).all()
    assert interquartile_mean([np.arange(10.0)] * 3, rng) == (4.5, 4.5, 4.5)  # Tasks are never resampled.
    intervals = [
        interquartile_mean(rng.normal(np.linspace(-1, 1, 10), 0.3, (10, 10)), rng) for _ in range(60)
    ]
    assert np.mean([low < 0 < high for _, low, high in intervals]) >= 0.85
    assert np.mean([high - low for _, low, high in intervals]) < 0.2


@pytest.mark.slow
def test_a_folder_of_runs_is_matched_to_the_tasks_and_the_command_resumes(tmp_path, capsys, monkeypatch):
    runs, options = tmp_path / "runs", {"progress": False, "workers": 1}
    train_seeds(runs / "any", [0, 1], Settings("gradient", **TINY), ranges={"n_elements": (4, 8)}, **options)
    train(runs / "fair", Settings("gradient", seed=1, **TINY), ENVIRONMENTS["StarCR-Fair-v0"], progress=False)
    played = [
        {task: method.source.removeprefix(f"{runs}/") for task, method in run.items()}
        for run in runs_of(runs)
    ]
    assert played == [
        dict.fromkeys(ANCHORS, "any/seed-0"),
        dict.fromkeys(ANCHORS, "any/seed-1") | {"fair-v0": "fair"},
    ]

    arguments = [
        "suite",
        "--methods",
        f"mine={runs}",
        "joint",
        "--slots",
        "12",
        "--workers",
        "1",
        "--out",
        str(tmp_path),
    ]
    command(arguments)
    printed, matrix = capsys.readouterr().out, pd.read_csv(tmp_path / "matrix.csv")
    assert "mine cannot play coupled-v0: The agent does not fit" in printed
    assert "cannot (0)" in printed
    assert matrix.shape == (3, 12)
    assert (matrix[["easy-v0", "coupled-v0"]][:2] == 0).all(axis=None)
    assert (matrix.iloc[2, 2:] == 1).all()
    mine = json.loads((tmp_path / "suite.json").read_text())["summary"][0]
    assert mine["iqm"] == pytest.approx(np.sort(matrix.iloc[:2, 2:].to_numpy().ravel())[5:15].mean())
    monkeypatch.setattr(jobs, "_play_slot", None)
    command(arguments)
    assert capsys.readouterr().out == printed


def test_a_mistake_is_an_error_and_not_a_task_that_cannot_be_played():
    for methods, message in (
        ("jiont", "Did you mean 'joint'"),
        ({"a": {"easy": "joint"}}, "easy-v0"),
        ([], "at least one"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            score_suite(methods)


@pytest.mark.filterwarnings("ignore:.*pickled code")
def test_models_under_one_label_go_to_the_tasks_that_they_fit():
    def model(task, name):
        return Method(PPO("MlpPolicy", gym.make(task), policy_kwargs={"net_arch": []}), name)

    def played(models):
        return [[run[task].name for task in ("easy-v0", "default-v0")] for run in runs_of(models)]

    a, b, c = (model("StarCR-Easy-v0", name) for name in "abc")
    x, y = (model("StarCR-v0", name) for name in "xy")
    assert played([a, x]) == [["a", "x"]]
    assert played([x, a, b, y]) == [["a", "x"], ["b", "y"]]
    assert played([x, ForTask("default-v0", y), a]) == [["a", "y"]]
    with pytest.warns(UserWarning, match="which model plays each task"):
        assert played([a, b, x]) == [["a", "x"], ["b", "x"]]
    with pytest.raises(ValueError, match="do not make whole runs"):
        played([a, b, c, x, y])


@pytest.mark.filterwarnings("ignore:.*pickled code")
@pytest.mark.parametrize("saved", [False, True])
def test_models_with_the_same_spaces_go_to_the_tasks_that_they_were_trained_on(saved, tmp_path):
    def model(task, name):
        made = PPO("MlpPolicy", StarCREnv(**TEST_SETS[task].keywords), policy_kwargs={"net_arch": []})
        made.save(tmp_path / f"{name}.zip")
        return Method(tmp_path / f"{name}.zip" if saved else made, name)

    (run,) = runs_of([model("fair-v0", "fair"), model("high-snr-v0", "high"), model("default-v0", "default")])
    tasks = ("fair-v0", "default-v0", "high-snr-v0", "two-bits-v0")
    assert [run[task].name for task in tasks] == ["fair", "default", "high", "high"]


def test_shipped_agents_under_one_label_keep_their_tasks_and_the_generalist_takes_the_rest():
    (run,) = runs_of(["gradient-independent", "fair", "budget", "generalist"])
    tasks = ("default-v0", "fair-v0", "budget-v0", "high-snr-v0")
    assert [run[task].name for task in tasks] == ["gradient-independent", "fair", "budget", "generalist"]


def test_a_quick_look_plays_whole_episodes_and_marks_failures(tmp_path, capsys):
    given = ["mine@budget-v0=joint", "mine@easy-v0=example_methods:from_observation"]
    command(["suite", "--methods", *given, "--slots", "2", "--workers", "1", "--out", str(tmp_path)])
    assert "mine cannot play easy-v0: it failed on every slot" in capsys.readouterr().out
    budget = pd.read_csv(tmp_path / "suite.csv").set_index("task").loc["budget-v0"]
    assert budget["reward"] == pytest.approx(evaluate("joint", "budget-v0", slots=32, workers=1)["reward"][0])
