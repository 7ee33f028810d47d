"""Training on a user's environment, and star-train study."""

import contextlib
import json
import re

import example_algorithms
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from example_environments import SMALL, battery
from scipy import stats
from stable_baselines3 import PPO

import star_baselines
from star_agents.training import Settings, resume, study, train
from star_agents.training.runs.folder import RunFolder
from star_agents.training.runs.run import Run
from star_env import ElementWise
from star_env.commands.launch import train as command
from star_env.evaluation import SlotSet, score_slots, summarise
from star_env.evaluation.reporting.summary import difference_of
from star_env.evaluation.slot_sets import VALIDATION_SEED
from support import reference, running, wait_until

TINY = {"steps": 64, "interval": 32, "num_envs": 2, "batch_size": 16, "validation_slots": 4}
STOCK = TINY | {"policy": "mlp", "arguments": {"net_arch": [4]}}
QUIET = {"workers": 1, "progress": False, "slots": 4}
FLAGS = [word for name, value in TINY.items() for word in (f"--{name}", str(value))]


@pytest.fixture(autouse=True)
def no_figures_of_single_runs(monkeypatch):
    monkeypatch.setattr("star_agents.training.runs.folder._learning_curve", lambda *_: _Blank())


class _Blank:
    def savefig(self, path, **_):
        path.touch()


def progress(folder):
    return pd.read_csv(folder / "progress.csv").drop(columns="seconds")


def test_an_agent_learns_the_wrappers_reward_and_its_folder_is_a_method(tmp_path):
    class Thrift(gym.Wrapper):
        def step(self, action):
            observation, _, *rest = self.env.step(action)
            return observation, -abs(float(action[0]) - 0.5), *rest

    def make():
        return Thrift(gym.make("StarCR-v0", **SMALL, frozen_seed=0))

    settings = Settings(
        "ppo", steps=2048, interval=1024, num_envs=8, gamma=0.0, noise=0.3, validation_slots=4
    )
    agent = train(tmp_path, settings, make, progress=False)
    assert (
        progress(tmp_path)["validation_reward"][0] < -0.45 < -0.15 < agent.about["best"]["validation_reward"]
    )
    for method in (agent, tmp_path):
        with (
            pytest.warns(UserWarning, match="pickled code")
            if method is tmp_path
            else contextlib.nullcontext()
        ):
            rows = score_slots([method], SlotSet({}, 4, VALIDATION_SEED, make), workers=1, add_joint=False)
        assert rows["reward"].mean() == pytest.approx(agent.about["best"]["validation_reward"])


@pytest.mark.parametrize(("algo", "observation"), [("ppo", "flat"), ("td3", "dict")])
def test_a_run_on_an_environment_resumes_as_the_same_run(tmp_path, monkeypatch, algo, observation):
    def make(capacity=1.0):
        return battery(capacity, observation=observation)

    settings = Settings(algo, **TINY, arguments={"net_arch": [4]})
    train(tmp_path / "whole", settings, make, progress=False)
    with monkeypatch.context() as patch:
        rate_at = Settings.rate_at
        patch.setattr(Settings, "rate_at", lambda self, done: rate_at(self, done) / (not done))
        with pytest.raises(ZeroDivisionError):
            train(tmp_path / "cut", settings, make, progress=False)
    with pytest.raises(ValueError, match=r"resume\(path, env=...\)"):
        resume(tmp_path / "cut")
    with pytest.raises(ValueError, match="other observations or rewards"):
        resume(tmp_path / "cut", env=lambda: make(0.001))
    ran = resume(tmp_path / "cut", env=make, progress=False).about["settings"]
    assert (ran["policy"], ran["gamma"]) == ("mlp", 0.95)
    pd.testing.assert_frame_equal(progress(tmp_path / "cut"), progress(tmp_path / "whole"), check_exact=True)


def test_the_command_trains_seeds_on_an_environment_and_resumes_by_its_name(tmp_path, capsys):
    given = ["--algo", "ppo", "--env", "example_environments:battery", "--n-su", "1", "--quiet", *FLAGS]
    command([*given, "--seeds", "0", "1", "--workers", "1", "--out", str(tmp_path)])
    assert "star-evaluate --env example_environments:battery --n-su 1 --methods" in capsys.readouterr().out
    command(["--resume", str(tmp_path), "--steps", "96", "--workers", "1", "--quiet"])
    assert progress(tmp_path / "seed-1")["steps"].tolist() == [0, 32, 64, 96]
    assert (
        PPO.load(tmp_path / "seed-1" / "best_model.zip").observation_space
        == battery(n_su=1).observation_space
    )
    with pytest.raises(SystemExit, match="2"):
        command(["--resume", str(tmp_path), "--env", "example_environments:tired"])


def test_what_is_only_a_scenario_is_trained_as_one_and_the_rest_is_refused(tmp_path):
    train(
        tmp_path / "a",
        Settings("ppo", **TINY),
        lambda: ElementWise(gym.make("StarCR-v0", **SMALL), 1),
        progress=False,
    )
    record = RunFolder(tmp_path / "a").record()
    assert (record["settings"]["policy"], record["settings"]["sweeps"]) == ("elementwise", 1)
    assert record["scenario"] == SMALL
    choices = lambda: star_baselines.JointSurface(gym.make("StarCR-Queue-v0"), discrete=True)  # noqa: E731
    for settings, env, message in (
        (Settings("gradient"), battery, "no gradient of the reward"),
        (Settings("td3", "structured"), battery, "needs policy='mlp'"),
        (Settings("td3", **TINY), choices, "cannot be trained on this environment"),
    ):
        with pytest.raises(ValueError, match=message):
            train(tmp_path / "b", settings, env)
    assert not (tmp_path / "b").exists()


def test_a_study_writes_a_papers_files_and_does_only_what_is_missing(tmp_path, capsys, monkeypatch):
    flags = "--seeds 0 1 --sweep n_elements=2,4 --methods random --policy mlp --n-pu 0 --slots 6 --workers 1"
    sets = ["--set", "net_arch=[5]", "--set", "tau=0.001"]
    arguments = [
        "study",
        "--algos",
        "td3",
        "ppo",
        "mine=example_algorithms:best_constant",
        *flags.split(),
        *sets,
    ]
    arguments += [*FLAGS, "--out", str(tmp_path)]
    advance, begun = Run.advance, []

    def cut_short_once(run):
        begun.append(run.done)
        if len(begun) == 5:
            raise KeyboardInterrupt
        advance(run)

    monkeypatch.setattr(Run, "advance", cut_short_once)
    monkeypatch.setattr("star_agents.training.studies.cells.SECONDS_A_JOB", 0.0)
    with pytest.raises(SystemExit, match="130"):
        command(arguments)
    command(arguments)
    printed = capsys.readouterr()
    assert len(begun) == 8 * 3 + 1
    assert re.search(r"Training: .*768/768 \[.*<", printed.err)
    assert "n_elements=4: joint beats" in printed.out

    table = pd.read_csv(tmp_path / "rewards.csv").set_index(["n_elements", "method"])
    runs = [tmp_path / "td3" / "n_elements=4" / f"seed-{seed}" for seed in (0, 1)]
    alone = score_slots(runs, slots=6, workers=1, add_joint=False, n_elements=4, n_pu=0)
    assert table.loc[(4, "td3"), "reward"] == pytest.approx(alone["reward"].mean())
    assert table["runs"].tolist() == [2, 2, 2, 1, 1] * 2
    assert RunFolder(runs[0]).record()["settings"]["arguments"] == {"net_arch": [5], "tau": 0.001}
    curve = pd.read_csv(tmp_path / "learning_curves-n_elements=4.csv").query("method == 'td3'")
    each = np.array([progress(run)["validation_reward"] for run in runs])
    np.testing.assert_allclose(curve[["mean", "low", "high"]].T, [each.mean(0), each.min(0), each.max(0)])
    assert set(pd.read_csv(tmp_path / "training_curves-n_elements=2.csv")["method"]) == {"td3", "ppo", "mine"}
    for stem in ("rewards", "learning_curves-n_elements=2", "training_curves-n_elements=4"):
        assert re.search(rb"/MediaBox \[ 0 0 252 ", (tmp_path / f"{stem}.pdf").read_bytes())
        assert (tmp_path / f"{stem}.png").exists()
    assert (tmp_path / "table.tex").read_text().count(r"$\pm$") == 10
    again = summarise(pd.read_csv(tmp_path / "slots.csv"))
    np.testing.assert_allclose(again["reward_high"], table["reward_high"])
    with pytest.raises(SystemExit, match="2"):
        command([*arguments, "--power-dbm", "3"])
    assert "was trained with power_dbm None, not 3" in capsys.readouterr().err


def rows_of(method, means, slots):
    lines = [(method, seed, i, 0, mean + x) for seed, mean in enumerate(means) for i, x in enumerate(slots)]
    return pd.DataFrame(lines, columns=["method", "run_seed", "episode", "step", "reward"])


def test_an_interval_covers_the_seeds_and_the_slots():
    ours, theirs, slots = [1.0, 1.3, 0.8], [0.2, 0.3, 0.9, 0.5], np.linspace(-5, 5, 9)
    wanted = stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval()
    assert difference_of(rows_of("a", ours, slots), rows_of("b", theirs, slots))[1:] == pytest.approx(wanted)
    rng, missed = np.random.default_rng(0), []
    for _ in range(100):
        pair = (rows_of(name, rng.normal(0, 0.3, 3), rng.normal(0, 1, 10)) for name in "ab")
        _, low, high = difference_of(*pair)
        missed.append(not low < 0.0 < high)
    assert np.mean(missed) < 0.08
    assert np.isnan(difference_of(rows_of("a", [9.0], slots), rows_of("b", theirs, slots))[1])


@pytest.mark.parametrize("env", [battery, lambda: ElementWise(gym.make("StarCR-v0", **SMALL), 1)])
def test_a_study_takes_any_environment_and_a_users_algorithm(env, tmp_path):
    algorithms = {"ppo": "ppo", "mine": example_algorithms.best_constant}
    summary = study(tmp_path, algorithms, env, seeds=[0], settings=TINY, **QUIET)
    assert summary["method"].tolist() == ["ppo", "mine", "random", "joint"]
    assert not summary["failures"].any()
    assert summary["reward"][3] > summary["reward"][2]
    assert summary["reward_high"][:2].isna().all()
    assert summary.attrs["notes"][0].startswith("One seed")


@pytest.mark.slow
def test_on_a_frozen_channel_chance_has_seeds_too_and_recorded_slots_are_held_out(tmp_path):
    summary = study(tmp_path / "a", "ppo", SMALL | {"frozen_seed": 0}, seeds=[0, 1], settings=STOCK, **QUIET)
    assert summary["runs"].tolist() == [2, 2, 2]
    assert summary["reward_high"][1] > summary["reward"][1]
    problems = reference("default")[0][:20]
    options = QUIET | {"slots": None, "seeds": [0], "settings": STOCK}
    summary = study(tmp_path / "b", "ppo", channels=problems, **options)
    last = score_slots("joint", channels=problems[18:], workers=1)
    assert summary["reward"].iloc[-1] == pytest.approx(last["reward"].mean())
    assert len(np.load(tmp_path / "b" / "ppo" / "seed-0" / "channels.npz")["sbs_ris"]) == 18


def test_mistakes_are_refused_before_any_training(tmp_path):
    for options, message in (
        ({"algorithms": "pop"}, "ppo"),
        ({"methods": ["price-rule"]}, "it_window"),
        ({"algorithms": {"random": "ppo"}}, "both named"),
        ({"algorithms": "ppo", "settings": {"arguments": {"tau": 0.1}}}, "tau"),
        ({"settings": {"step": 3}}, "steps"),
        ({"sweep": {"n_element": [2]}}, "n_elements"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            study(tmp_path / "out", **QUIET | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_study_gives_the_same_numbers_in_processes_and_on_dask(tmp_path):
    contact = tmp_path / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    algorithms = {"sac": "sac", "mine": example_algorithms.best_constant}
    options = QUIET | {"seeds": [0, 1], "settings": STOCK, "sweep": {"capacity": [0.02]}, "slots": 8}
    with contextlib.ExitStack() as stack:
        stack.enter_context(
            running("-m", "dask", "scheduler", *local, "--port", 0, "--scheduler-file", contact)
        )
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        flags = "--no-nanny", "--nthreads", 2, "--local-directory", tmp_path
        stack.enter_context(running("-m", "dask", "worker", address, *local, *flags))
        tables = [
            study(tmp_path / str(index), algorithms, "Battery-v0", **options | where).drop(
                columns="ms_per_decision"
            )
            for index, where in enumerate([{}, {"scheduler": address}, {"workers": 2}])
        ]
    for each in tables[1:]:
        pd.testing.assert_frame_equal(each, tables[0], check_exact=True)
