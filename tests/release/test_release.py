"""What each release made and promised still holds. If one fails, mend the code, not the fixture.

Seeded channels and observations never move. A reward never falls. It may rise where the environment solves
for the beamformers, and where it does not rise, `info` is as it was. A scenario that a release lists as
`near` is held only to the solvers' tolerance, and not to one of several optima that are as good.
"""

import importlib.metadata
import inspect
import json
import pickle
import pkgutil
import shutil
import sqlite3
from contextlib import closing

import gymnasium as gym
import minari
import numpy as np
import pandas as pd
import pytest
import stable_baselines3

import star_agents
import star_baselines
import star_env
from release.playing import environment_of, has_memory, openings, trajectory
from release.recipes import RELEASES, TOLERANCE, Model, is_near, is_slow, made, read, runs_elsewhere
from star_agents import training
from star_env.commands import launch
from star_env.evaluation import evaluate, summarise, write_suite
from support import assert_commands_parse

ROUNDING = 1e-6
RISE = ROUNDING**2
"""An optimum is flat: a reward that is higher by this share has beamformers that differ by its root."""
NOTHING = 1e-10
"""The last of a budget is a difference of near equals. What it earns differs by 1e-11 between processors."""
NOT_SOLVED = ("observation", "ends", "coefficients", "reconfiguration_cost", "action")
"""What the beamformer solve has no part in, while earlier slots do not matter."""
OF_THE_PUS = ("pu_on", "pu_lifted")


def each(listed):
    """Run a test on every name that `listed(release)` gives, for every release."""
    cases = [(release, name) for release in RELEASES for name in listed(release)]
    return pytest.mark.parametrize(("release", "name"), cases)


def stored(path, name):
    with np.load(path) as arrays:
        return {key.split("/")[1]: arrays[key] for key in arrays if key.startswith(f"{name}/")}


def assert_same(now, pinned, part):
    scale = np.abs(pinned).max(initial=0.0)
    if part == "beamformers":  # No rate and no load depends on a beam's phase.
        now = now * np.exp(1j * np.angle(np.sum(now.conj() * pinned, axis=-2, keepdims=True)))
    np.testing.assert_allclose(now, pinned, rtol=ROUNDING, atol=0.1 * ROUNDING * scale, err_msg=part)


def assert_not_lower(now, pinned, part="reward", share=ROUNDING):
    now, pinned = np.asarray(now), np.asarray(pinned)
    assert (now >= pinned - share * np.abs(pinned) - NOTHING).all(), f"{part} fell from {pinned} to {now}"


def has_risen(now, pinned):
    return now > pinned + RISE * np.abs(pinned) + 1e-15


@each(lambda release: RELEASES[release].scenarios)
@pytest.mark.filterwarnings("ignore:phase_bits has no effect", "ignore:A channel_model has no slots before")
def test_seeded_trajectories_keep_their_channels_and_no_reward_falls(release, name, monkeypatch):
    monkeypatch.chdir(made(release) / "channels")
    env_id, keywords = RELEASES[release].scenarios[name]
    played = trajectory(env_id, keywords, RELEASES[release].vector_width)
    pinned, scenario = (
        stored(made(release) / "trajectories.npz", name),
        gym.make(env_id, **keywords).unwrapped.scenario,
    )
    assert {part: x.dtype for part, x in played.items()} == {part: x.dtype for part, x in pinned.items()}
    assert_same(played.pop("first"), pinned.pop("first"), "first")
    if scenario.control == "joint":  # Nothing is solved, so nothing may rise.
        for part in pinned:
            assert_same(played[part], pinned[part], part)
    elif is_near(release, name):
        compare_to_the_tolerance(played, pinned, has_memory(scenario) and scenario.objective != "sum_rate")
    elif has_memory(scenario):
        compare_until_a_rise(played, pinned)
        solve_each_slot_again(pinned, scenario)
    else:
        compare_slot_by_slot(played, pinned)


def compare_to_the_tolerance(played, pinned, observes_the_solve):
    """What a solve leaves of a budget moves later limits. There the channels and the returns are held."""
    held = NOT_SOLVED[observes_the_solve:] + OF_THE_PUS
    for part, values in pinned.items():
        assert played[part].shape == values.shape, part
        if part.endswith("reward"):
            now, then = (x.cumsum(axis=0) if observes_the_solve else x for x in (played[part], values))
            assert_not_lower(now, then, part, TOLERANCE)
        elif part.removeprefix("vector_") in held or part.startswith(("problem.sbs", "problem.ris")):
            assert_same(played[part], values, part)
    if pinned.keys() & {"collision", "completed"}:  # Such a reward may hide the rates.
        assert_not_lower(*(x["su_rates"].sum(axis=-1) for x in (played, pinned)), "sum rate", TOLERANCE)


def compare_slot_by_slot(played, pinned):
    unchanged = ~has_risen(played["reward"], pinned["reward"])
    for part, values in pinned.items():
        if part.endswith("reward"):
            assert_not_lower(played[part], values, part)
        elif part.removeprefix("vector_") in NOT_SOLVED:
            assert_same(played[part], values, part)
        else:
            assert_same(played[part][unchanged], values[unchanged], part)


def compare_until_a_rise(played, pinned):
    """A better solve leaves another budget or other queues, after which only the channels must agree."""
    untouched = {}
    for form in ("", "vector_"):
        risen = has_risen(played[f"{form}solved"], pinned[f"{form}solved"])
        untouched[form] = np.cumsum(risen, axis=0) == 0
        comparable = (
            np.cumsum(risen, axis=0) == risen
        )  # The slot of the first rise is still the same problem.
        assert_not_lower(played[f"{form}solved"][comparable], pinned[f"{form}solved"][comparable])
    for part, values in pinned.items():
        if part.removeprefix("vector_") in NOT_SOLVED[1:] or part.startswith(("problem.sbs", "problem.ris")):
            assert_same(played[part], values, part)
        else:
            rows = untouched["vector_"][:, : values.shape[1]] if "vector" in part else untouched[""]
            assert_same(played[part][rows], values[rows], part)


def solve_each_slot_again(pinned, scenario):
    """Play each slot as the release's solve met it, in an environment with no budget and no queues."""
    fields = {part.removeprefix("problem."): x for part, x in pinned.items() if part.startswith("problem.")}
    for slot, solved in enumerate(pinned["solved"]):
        problem = star_env.Problem(**{name: values[slot] for name, values in fields.items()})
        env = star_env.StarCREnv(channels=[problem], objective=scenario.objective)
        env.reset(seed=0)
        _, reward, _, _, info = env.step(pinned["action"][slot, : env.action_space.shape[0]])
        assert_not_lower(reward, solved)
        for part in (
            ("coefficients",) if has_risen(reward, solved) else ("coefficients", "su_rates", "power_w")
        ):
            assert_same(info[part], pinned[part][slot], part)


def split_short(env_id, observations):
    """The entries that `joint` has no part in; and its rates, in any unit. `JointSurface` has the order."""
    if "Budget" in env_id:
        return observations[:, 1:7], np.exp(observations[:, 0])
    if "Sensing" in env_id:
        return observations[:, 8:], observations[:, :8] + 1
    by_su = np.sort(observations.reshape(-1, 4, 8), axis=1)  # The SUs' order depends on their rates.
    return by_su[..., [0, 2, 3, 7]], by_su[..., 1]


@each(lambda release: RELEASES[release].short_forms)
def test_a_short_form_keeps_its_slots_and_no_rate_falls(release, name):
    played, pinned = openings(name), stored(made(release) / "trajectories.npz", name)
    (fixed, rates), (old_fixed, old_rates) = (
        split_short(name, x.pop("observation")) for x in (played, pinned)
    )
    assert_same(fixed, old_fixed, "observation")
    assert_not_lower(rates, old_rates, "rates", TOLERANCE)
    assert played["coefficients"].shape == pinned.pop("coefficients").shape  # They are an optimum of joint's.
    compare_to_the_tolerance(played, pinned, observes_the_solve=True)


@each(lambda release: dict(RELEASES[release].shipped))
def test_a_shipped_agent_earns_what_it_did(release, name):
    agent = star_agents.load(name)
    played = openings(dict(RELEASES[release].shipped)[name], lambda x: agent.predict(x)[0])
    pinned = stored(made(release) / "trajectories.npz", f"agent-{name}")
    assert_not_lower(played["reward"].mean(), pinned["reward"].mean(), share=TOLERANCE)


@each(lambda release: RELEASES[release].channel_files)
def test_channel_files_read_the_same(release, name):
    folder = made(release) / "channels"
    problems = star_env.load_problems(folder / name, **RELEASES[release].channel_files[name])
    fields = stored(folder / "as_read.npz", name)
    if name == "cascades.npz":  # Only the product of the two links is given.
        cascade = fields.pop("ris_su")[0, ..., None] * fields.pop("sbs_ris")[0]
        np.testing.assert_allclose(problems[0].ris_su[..., None] * problems[0].sbs_ris, cascade, rtol=1e-12)
    for field, values in fields.items():
        np.testing.assert_allclose([getattr(each, field) for each in problems], values, rtol=1e-15)


@pytest.mark.parametrize("release", RELEASES)
def test_the_scenario_file_opens(release):
    env = star_env.StarCREnv(**star_env.load_scenario(made(release) / "channels" / "scenario.toml"))
    assert (env.scenario.n_elements, env.scenario.phase_bits) == (6, 2)


@pytest.mark.parametrize("release", RELEASES)
def test_pickles_open(release):
    objects = pickle.loads((made(release) / "objects.pickle").read_bytes())
    env = star_env.StarCREnv(**RELEASES[release].pickled_scenario)
    problem, solution = objects["problem"], objects["solution"]
    assert problem == star_env.load_problems(made(release) / "channels" / "saved.npz")[0]
    assert problem.sum_rate(solution.coefficients, solution.beamformers) == pytest.approx(solution.sum_rate)
    assert objects["surfaces"].items() <= star_env.SURFACES.items()
    assert objects["scenario"] == env.scenario
    for name in ("observation_space", "action_space"):
        assert objects[name] == getattr(env, name)
        assert objects[name].layout == getattr(env, name).layout
    for name, objective in objects.get("objectives", {}).items():
        assert objective == star_env.get_objective(name)
    if "hardware" in objects:
        assert objects["hardware"] == star_env.get_surface("coupled", 2, 0.4)
        assert objects["settings"] == training.Settings("gradient", momentum=0.4)
    if "access" in objects:
        assert objects["access"] == star_env.Access([[2, 0], [2, 1]], [[0], [1], [0, 1]])
        assert objects["amplifier"] == env.scenario.amplifier
        assert objects["reward"] == env.scenario.objective_model
        assert objects["active"] == env.scenario.surface_model
        assert objects["newer_problem"] == star_env.load_problems(made(release) / "channels" / "both.npz")[0]


@each(lambda release: RELEASES[release].runs)
@pytest.mark.filterwarnings("ignore:joint earns .* in the validation")
def test_a_run_loads_and_resumes_as_the_release_would(release, name, tmp_path, monkeypatch):
    run, expected = RELEASES[release].runs[name], read(release, "runs/expected.json")
    shutil.copytree(made(release) / "runs", tmp_path / "runs")
    monkeypatch.chdir(tmp_path)  # A scheduler names the run of its actor.
    observation = gym.make("StarCR-v0", **run.scenario).reset(seed=0)[0]
    for folder in run.folders(name):
        action = star_agents.load(f"runs/{folder}").predict(observation)[0]
        np.testing.assert_allclose(action, expected[folder]["action"], atol=1e-4)
    if run.seeds:
        training.resume_seeds(f"runs/{name}", steps=3 * run.interval, workers=1, progress=False)
    else:
        training.resume(f"runs/{name}", steps=3 * run.interval, progress=False)
    for folder in run.folders(name):
        before, history = (
            pd.read_csv(x / "runs" / folder / "progress.csv") for x in (made(release), tmp_path)
        )
        assert list(history["steps"]) == [count * run.interval for count in range(4)]
        np.testing.assert_allclose(history["validation_reward"][:3], before["validation_reward"])
        assert history["validation_reward"].iloc[-1] > 0
        if run.ranges:  # The release logged the mean share times joint's mean, and not the mean reward.
            history["validation_reward"] = history["validation_share"] * history["oracle_reward"]
        for metric, value in expected[folder]["resumed"].items():
            assert history[metric].iloc[-1] == pytest.approx(value, rel=1e-3)


def models_of(release):
    """Those that were saved by hand, and those in run folders."""
    runs = RELEASES[release].runs.items()
    return RELEASES[release].models | {
        f"{name}/model": Model(run.settings["algo"].upper(), "", {}, run.scenario)
        for name, run in runs
        if run.settings["algo"] != "gradient" and "init" not in run.settings
    }


@pytest.mark.filterwarnings("ignore:.*pickled code")
@each(models_of)
def test_sb3_models_load_and_are_scored(release, name):
    recipe, path = models_of(release)[name], made(release) / "runs" / f"{name}.zip"
    env = environment_of(recipe)
    model = getattr(stable_baselines3, recipe.algorithm).load(path, env)
    if expected := read(release, "runs/expected.json").get(name):
        action = model.predict(env.reset(seed=0)[0], deterministic=True)[0]
        np.testing.assert_allclose(action, expected["action"], atol=1e-4)
    methods = {"live": star_baselines.scheduled(model)} if recipe.schedules else {"live": model, "file": path}
    rewards = evaluate(methods, slots=4, workers=1, add_joint=False, **recipe.scenario)["reward"]
    assert rewards.min() == pytest.approx(rewards.max(), rel=1e-3)
    assert rewards.min() > 0


def run_again(record, out):
    """Repeat the command that made a folder, in a copy of it. No stored episode may be lost."""

    def episodes():
        with closing(sqlite3.connect(out / "store.sqlite")) as store:
            return set(store.execute("SELECT * FROM episodes"))

    before = episodes()
    launch.evaluate([*json.loads((out / record).read_text())["command"].split()[1:-1], str(out)])
    assert before <= episodes()


@pytest.mark.parametrize("release", RELEASES)
def test_a_results_folder_opens_and_keeps_its_rows(release, tmp_path):
    out = shutil.copytree(made(release) / "results", tmp_path / "results")
    released, again = pd.read_csv(out / "summary.csv"), summarise(pd.read_csv(out / "slots.csv"))
    np.testing.assert_allclose(
        again[["sum_rate_low", "share_high"]], released[["sum_rate_low", "share_high"]]
    )
    run_again("results.json", out)
    now, oracle = pd.read_csv(out / "summary.csv")["reward"], released["method"] == "joint"
    pinned = released.get("reward", released["sum_rate"])
    assert_not_lower(
        now[~oracle], pinned[~oracle], share=TOLERANCE if is_near(release, "results") else ROUNDING
    )
    assert_not_lower(now[oracle], 0.999 * pinned[oracle])


@pytest.mark.parametrize("release", [name for name, release in RELEASES.items() if release.suite])
def test_suite_results_open_and_are_scored_again(release, tmp_path, monkeypatch):
    out = shutil.copytree(made(release) / "suite", tmp_path / "suite")
    released = pd.read_csv(out / "suite.csv").fillna({"cannot": ""})
    write_suite(released, tmp_path / "again")
    pd.testing.assert_frame_equal(*(pd.read_csv(x / "matrix.csv") for x in (tmp_path / "again", out)))
    summaries = (json.loads((x / "suite.json").read_text())["summary"][0] for x in (tmp_path / "again", out))
    assert next(summaries)["iqm_low"] == pytest.approx(next(summaries)["iqm_low"])

    shutil.copytree(made(release) / "runs" / "seeds", tmp_path / "runs" / "seeds")
    monkeypatch.chdir(tmp_path)
    run_again("suite.json", out)
    now = pd.read_csv(out / "suite.csv")
    assert list(now["task"]) == list(released["task"])
    # The release scored tasks with memory on cut episodes.
    alike = (released["cannot"] == "") & ~released["task"].isin(["tracking-v0", "budget-v0", "queue-v0"])
    assert alike.sum() >= 6
    assert_not_lower(now["reward"][alike], 0.999 * released["reward"][alike])


@pytest.mark.parametrize("release", RELEASES)
def test_the_minari_dataset_replays_in_its_own_environment(release, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(made(release) / "minari"))
    dataset = minari.load_dataset("star/joint-v0")
    env = dataset.recover_environment()
    assert dataset.total_steps == 4
    for seed, episode in enumerate(dataset):
        np.testing.assert_allclose(env.reset(seed=seed)[0], episode.observations[0], atol=1e-6)
        rewards = [env.step(action)[1] for action in episode.actions]
        assert_not_lower(rewards, episode.rewards)
        assert rewards == pytest.approx(episode.rewards, rel=0.01)


@pytest.mark.parametrize("release", RELEASES)
def test_public_names_keep_their_paths_and_parameters(release):
    interface, broken = read(release, "interface.json"), []
    for name, released in interface["names"].items():
        if name.startswith(RELEASES[release].internal):
            continue
        try:
            value = pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            broken.append(f"{name} is gone")
            continue
        if released is not None:
            now = inspect.signature(value).parameters
            positional = [key in released for key, x in now.items() if x.kind <= x.POSITIONAL_OR_KEYWORD]
            if [key for key in now if key in released] != released or positional != sorted(positional)[::-1]:
                broken.append(f"{name} took {released}, and takes {list(now)}")
    assert broken == []
    assert (
        set(interface.get("methods", ())) <= importlib.metadata.entry_points(group="star_env.methods").names
    )


@each(lambda release: RELEASES[release].commands)
def test_every_flag_is_still_there(release, name, capsys):
    program, *subcommand = name.split()
    with pytest.raises(SystemExit, match="0"):
        getattr(launch, program)([*subcommand, "--help"])
    assert set(read(release, "interface.json")["flags"][name]) <= set(capsys.readouterr().out.split())


def pages_with_examples(release):
    pages = read(release, "examples.json").items()
    return [page for page, code in pages if any(code.values())]


@each(pages_with_examples)
def test_its_documented_examples_run(release, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    code = read(release, "examples.json")[name]
    if not (is_slow(release, name) or runs_elsewhere(release, name)):
        exec(compile("\n".join(code["python"]), name, "exec"), {"__name__": "page"})
    assert_commands_parse("".join(code["sh"]), monkeypatch)
