"""What release 2527c30 made and promised still holds. If one fails, mend the code, not the fixture."""

import inspect
import json
import pickle
import pkgutil
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO, SAC, TD3

import star_agents
import star_env
from release.recipes import CHANNEL_FILES, RUN_SCENARIO, RUNS, SCENARIOS, trajectory
from star_agents.training import resume
from star_env.commands import launch
from star_env.evaluation import evaluate, summarise
from support import assert_commands_parse

MADE = Path(__file__).parent / "2527c30"
INTERFACE, EXAMPLES, EXPECTED = (
    json.loads((MADE / name).read_text())
    for name in ("interface.json", "examples.json", "runs/expected.json")
)
INTERNAL = (
    "star_env.batch:Result",
    "star_baselines.joint.lbfgs:",
    *(f"star_baselines.joint.search:{name}" for name in ("FIN", "Group", "MAX_", "PULLS", "SCOUTING")),
)
"""A type variable, and the tuning of `joint`, which is free to get better."""


def stored(file, name):
    with np.load(MADE / file) as arrays:
        return {key.split("/")[1]: arrays[key] for key in arrays if key.startswith(f"{name}/")}


@pytest.mark.parametrize("name", SCENARIOS)
def test_seeded_trajectories_are_unchanged(name, monkeypatch):
    monkeypatch.chdir(MADE / "channels")
    played, released = trajectory(*SCENARIOS[name]), stored("trajectories.npz", name)
    assert played.keys() == released.keys()
    for part, values in released.items():
        assert played[part].dtype == values.dtype
        scale = np.abs(values).max(initial=0.0)
        np.testing.assert_allclose(played[part], values, rtol=1e-6, atol=1e-7 * scale, err_msg=part)


@pytest.mark.parametrize("name", CHANNEL_FILES)
def test_channel_files_read_the_same(name):
    problems = star_env.load_problems(MADE / "channels" / name, **CHANNEL_FILES[name])
    for field, values in stored("channels/as_read.npz", name).items():
        np.testing.assert_allclose([getattr(each, field) for each in problems], values, rtol=1e-15)


def test_the_scenario_file_opens():
    env = star_env.StarCREnv(**star_env.load_scenario(MADE / "channels" / "scenario.toml"))
    assert (env.scenario.n_elements, env.scenario.phase_bits) == (6, 2)


def test_pickles_open():
    objects = pickle.loads((MADE / "objects.pickle").read_bytes())
    env = star_env.StarCREnv(n_elements=6, surface="coupled", phase_bits=2)
    problem, solution = objects["problem"], objects["solution"]
    assert problem == star_env.load_problems(MADE / "channels" / "saved.npz")[0]
    assert problem.sum_rate(solution.coefficients, solution.beamformers) == pytest.approx(solution.sum_rate)
    assert objects["surfaces"].items() <= star_env.SURFACES.items()
    assert objects["scenario"] == env.scenario
    for name in ("observation_space", "action_space"):
        assert objects[name] == getattr(env, name)
        assert objects[name].layout == getattr(env, name).layout


@pytest.mark.parametrize("name", RUNS)
def test_a_run_loads_and_resumes_as_the_release_would(name, tmp_path):
    observation = gym.make("StarCR-v0", **RUN_SCENARIO).reset(seed=0)[0]
    action = star_agents.load(MADE / "runs" / name).predict(observation)[0]
    np.testing.assert_allclose(action, EXPECTED[name]["action"], atol=1e-4)
    resume(shutil.copytree(MADE / "runs" / name, tmp_path / "run"), steps=96, progress=False)
    history = pd.read_csv(tmp_path / "run" / "progress.csv")
    assert list(history["steps"]) == [0, 32, 64, 96]
    for metric, value in EXPECTED[name]["resumed"].items():
        assert history[metric].iloc[-1] == pytest.approx(value, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*pickled code")
@pytest.mark.parametrize(
    ("name", "algorithm"), [("mlp", PPO), ("sac", SAC), ("td3/model", TD3), ("ppo/model", PPO)]
)
def test_sb3_models_load_and_are_scored(name, algorithm):
    env, path = gym.make("StarCR-v0", **RUN_SCENARIO), MADE / "runs" / f"{name}.zip"
    model = algorithm.load(path, env)
    if name in EXPECTED:
        action = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
        np.testing.assert_allclose(action, EXPECTED[name]["action"], atol=1e-4)
    table = evaluate({"file": path, "live": model}, slots=2, workers=1, add_joint=False, **RUN_SCENARIO)
    assert table["sum_rate"][0] == pytest.approx(table["sum_rate"][1], rel=1e-3)
    assert table["sum_rate"][0] > 0


def test_a_results_folder_opens_and_keeps_its_rows(tmp_path):
    out = shutil.copytree(MADE / "results", tmp_path / "results")

    def episodes():
        with closing(sqlite3.connect(out / "store.sqlite")) as store:
            return set(store.execute("SELECT * FROM episodes"))

    before, released = episodes(), pd.read_csv(out / "summary.csv")
    again = summarise(pd.read_csv(out / "slots.csv"))
    np.testing.assert_allclose(
        again[["sum_rate_low", "share_high"]], released[["sum_rate_low", "share_high"]]
    )
    launch.evaluate([*json.loads((out / "results.json").read_text())["command"].split()[1:-1], str(out)])
    now, oracle = pd.read_csv(out / "summary.csv"), released["method"] == "joint"
    np.testing.assert_allclose(now["sum_rate"][~oracle], released["sum_rate"][~oracle], rtol=1e-6)
    assert (now["sum_rate"][oracle] > 0.999 * released["sum_rate"][oracle]).all()
    assert before <= episodes()


def test_the_minari_dataset_replays_in_its_own_environment(monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(MADE / "minari"))
    dataset = minari.load_dataset("star/joint-v0")
    env = dataset.recover_environment()
    assert dataset.total_steps == 4
    for seed, episode in enumerate(dataset):
        np.testing.assert_allclose(env.reset(seed=seed)[0], episode.observations[0], atol=1e-6)
        assert [env.step(action)[1] for action in episode.actions] == pytest.approx(episode.rewards)


def test_public_names_keep_their_paths_and_parameters():
    for name, released in INTERFACE["names"].items():
        if name.startswith(INTERNAL):
            continue
        value = pkgutil.resolve_name(name)
        if released is not None:
            now = list(inspect.signature(value).parameters)
            assert [each for each in now if each in released] == released, name


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_every_flag_is_still_there(command, capsys):
    program, *subcommand = command.split()
    with pytest.raises(SystemExit, match="0"):
        getattr(launch, program)([*subcommand, "--help"])
    assert set(INTERFACE["flags"][command]) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("page", EXAMPLES)
def test_its_documented_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    exec(compile("\n".join(EXAMPLES[page]["python"]), page, "exec"), {"__name__": "page"})
    assert_commands_parse("".join(EXAMPLES[page]["sh"]), monkeypatch)
