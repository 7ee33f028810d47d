"""star-train suite: its budget, its checkpoints, a user's algorithm, tuning, and a cluster."""

import contextlib
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

import example_algorithms
import pandas as pd
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.save_util import load_from_zip_file

from star_agents.training import train_suite, tune_suite
from star_agents.training.suite import grids, stock
from star_agents.training.suite.stock_settings import SHIPPED_SETTINGS, read_tuned, write_tuned
from star_env.commands.launch import train as command
from star_env.evaluation import TEST_SETS, SlotSet, score_slots
from star_env.evaluation.slot_sets import TEST_SEED, VALIDATION_SEED
from star_env.evaluation.suite.versions import STOCK, SUITES
from support import running, wait_until

SMALL = {"tasks": ["easy-v0"], "slots": 16, "workers": 1, "progress": False}
ONE_RUN = SMALL | {"seeds": [0], "steps": 512}


def assert_same_weights(*folders):
    ours, theirs = (sorted(each.rglob("model.zip")) for each in folders)
    assert ours
    for pair in zip(ours, theirs, strict=True):
        torch.testing.assert_close(*(load_from_zip_file(x)[1]["policy"] for x in pair), rtol=0, atol=0)


@pytest.mark.parametrize("algorithm", ["ppo", pytest.param("sac", marks=pytest.mark.slow)])
def test_an_interrupted_run_goes_on_to_the_same_model(algorithm, tmp_path, monkeypatch):
    options, asked = ONE_RUN | {"steps": 1024, "interval": 512}, []
    whole = train_suite(tmp_path / "whole", algorithm, **options)

    def interrupted_once(recipe, saved, done, until):
        asked.append(until)
        if asked == [512, 1024]:
            raise KeyboardInterrupt
        return stock.train_interval(recipe, saved, done, until)

    monkeypatch.setattr(grids, "train_interval", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        train_suite(tmp_path / "cut", algorithm, **options)
    for _ in range(2):
        pd.testing.assert_frame_equal(train_suite(tmp_path / "cut", algorithm, **options), whole)
    assert asked == [512, 1024, 1024]
    assert_same_weights(tmp_path / "whole", tmp_path / "cut")
    folder = tmp_path / "cut" / algorithm / "easy-v0" / "seed-0"
    assert sorted(each.name for each in folder.iterdir()) == ["model.zip", "recipe.json"]
    assert json.loads(zipfile.ZipFile(folder / "model.zip").read("data"))["num_timesteps"] == 1024
    with pytest.raises(ValueError, match="steps 1024, not 2048"):
        train_suite(tmp_path / "cut", algorithm, **options | {"steps": 2048})


def test_a_users_function_enters_by_name(tmp_path, capsys):
    flags = "--tasks easy-v0 budget-v0 --seeds 0 1 --steps 512 --slots 4 --workers 1 --quiet --out"
    command(["suite", "--algos", "mine=example_algorithms:best_constant", *flags.split(), str(tmp_path)])
    assert "Each run had 512 steps" in capsys.readouterr().out
    scores = pd.read_csv(tmp_path / "suite.csv")
    assert scores["reward"].nunique() == 4
    assert not scores["failures"].any()
    assert json.loads((tmp_path / "suite.json").read_text())["steps"] == 512
    with pytest.raises(ValueError, match="other code"):
        train_suite(tmp_path, {"mine": example_algorithms.endless}, **ONE_RUN)


def test_a_function_may_return_a_model_or_a_network(tmp_path):
    def model(env, seed):
        return PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=seed).learn(8)

    def network(env, seed):
        return torch.nn.Linear(env.observation_space.shape[0], env.action_space.shape[0])

    scores = train_suite(tmp_path, [model, network], **ONE_RUN | {"tasks": ["easy-v0", "budget-v0"]})
    assert (scores["reward"] > 0).sum() == 4
    assert not scores["failures"].any()


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (example_algorithms.endless, "budget of 512 steps is spent"),
        (lambda env, seed: env.reset(seed=TEST_SEED), "kept for validation and tests"),
        (lambda env, seed: None, "must return an object with predict"),
    ],
)
def test_a_run_that_breaks_a_rule_fails_and_the_others_are_kept(algorithm, message, tmp_path):
    with pytest.raises(ValueError, match=f"1 of 2 runs failed.*{message}"):
        train_suite(tmp_path, {"bad": algorithm, "good": example_algorithms.best_constant}, **ONE_RUN)
    assert [each.parts[-4] for each in tmp_path.rglob("policy.pkl")] == ["good"]


def test_mistakes_are_refused_before_any_training(tmp_path):
    (newer := tmp_path / "newer.json").write_text('{"format_version": 2}')
    for algorithms, options, message in (
        ("pop", {}, "ppo"),
        (["ppo", "ppo"], {}, "one name"),
        ({"a/b": "ppo"}, {}, "names a folder"),
        ("ppo", {"steps": 1000}, "multiple of 512"),
        ("ppo", {"seeds": [1, 1]}, "distinct"),
        ("ppo", {"tasks": ["default-v0"]}, "default-v0"),
        ("ppo", {"settings": newer}, "format_version 2"),
    ):
        with pytest.raises(ValueError, match=message):
            train_suite(tmp_path / "out", algorithms, **ONE_RUN | options)
    assert not (tmp_path / "out").exists()


def test_each_shipped_setting_won_among_as_many_candidates_with_equal_effort():
    shipped, efforts = read_tuned(SHIPPED_SETTINGS), set()
    for algorithm in stock.ALGORITHMS:
        for name, task in SUITES[STOCK].items():
            offered = stock.candidates(algorithm, task.env_id)
            assert len({str(each) for each in offered}) == 4
            entry = shipped[algorithm][name]
            assert [each["settings"] for each in entry["candidates"]] == offered
            assert entry["settings"] == max(entry["candidates"], key=lambda each: each["reward"])["settings"]
            efforts.add((entry["steps"], entry["seed"], entry["validation_slots"]))
    assert len(efforts) == 1


@pytest.mark.filterwarnings("ignore:.*pickled code")
def test_tuning_chooses_on_validation_slots_and_training_takes_its_choice(tmp_path, monkeypatch):
    offered = stock.candidates("ppo", "StarCR-Easy-v0")[1:3]
    monkeypatch.setattr(grids, "candidates", lambda *_: [{**offered[0], "learning_rate": -1.0}, *offered])
    with pytest.warns(UserWarning, match="candidate-0 failed"):
        table = tune_suite(tmp_path / "tuning", "ppo", steps=512, **SMALL)
    files = sorted((tmp_path / "tuning").rglob("model.zip"))
    validation = SlotSet(TEST_SETS["easy-v0"].keywords, 16, VALIDATION_SEED)
    rewards = [score_slots(each, validation, add_joint=False, workers=1)["reward"].mean() for each in files]
    assert table["reward"][1:].tolist() == pytest.approx(rewards)
    best = offered[rewards.index(max(rewards))]
    assert table["settings"][table["chosen"]].tolist() == [best]
    scores = train_suite(tmp_path / "run", "ppo", settings=tmp_path / "tuning" / "settings.json", **ONE_RUN)
    model = PPO.load(next((tmp_path / "run").rglob("model.zip")))
    assert model.learning_rate == best["learning_rate"]
    assert model.policy_kwargs["log_std_init"] == best["log_std_init"]
    assert scores.attrs["untuned"] == {}


@pytest.mark.slow
def test_ddpg_learns_the_easy_task_with_tanh_layers_and_not_with_relu(tmp_path):
    scores = {}
    for name in ("tanh", "relu"):
        write_tuned(tmp_path / "settings.json", {"ddpg": {"easy-v0": {"settings": {"activation": name}}}})
        options = ONE_RUN | {"steps": 8192, "slots": 256, "settings": tmp_path / "settings.json"}
        scores[name] = train_suite(tmp_path / name, "ddpg", **options)["score"].item()
    assert scores["relu"] < 0.15 < 0.3 < scores["tanh"]


@pytest.mark.slow
def test_a_worker_that_dies_costs_only_its_interval(tmp_path):
    """Each worker logs the intervals that it begins, and holds a second one until the kill."""
    log, contact, preload = tmp_path / "log", tmp_path / "scheduler.json", tmp_path / "logged.py"
    killed = tmp_path / "killed"
    log.touch()
    preload.write_text(
        "import os, time\nfrom star_agents.training.suite import stock\n"
        "trained = vars(stock).setdefault('_unlogged', stock._trained)\n"  # Dask runs this file repeatedly.
        "def logged(recipe, saved, until, seed):\n"
        f"    with open({str(log)!r}, 'a') as file:\n"
        "        print(os.getpid(), until, seed, file=file)\n"
        f"    while until == 1024 and not os.path.exists({str(killed)!r}): time.sleep(0.05)\n"
        "    return trained(recipe, saved, until, seed)\n"
        "stock._trained = logged\n"
    )

    def begun():
        return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]

    options = SMALL | {"seeds": [0, 1], "steps": 1024, "interval": 512}
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.enter_context(
            running("-m", "dask", "scheduler", *local, "--port", 0, "--scheduler-file", contact)
        )
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        flags = "--no-nanny", "--nthreads", 1, "--local-directory", tmp_path, "--preload", preload
        workers = [
            stack.enter_context(running("-m", "dask", "worker", address, *local, *flags)) for _ in "ab"
        ]
        future = pool.submit(train_suite, tmp_path / "cluster", "ppo", **options, scheduler=address)
        wait_until(lambda: future.done() or any(until == 1024 for _, until, _ in begun()))
        victim = next(pid for pid, until, _ in begun() if until == 1024)
        next(each for each in workers if each.pid == victim).kill()
        killed.touch()
        survived = future.result(timeout=240)
    assert len(begun()) - 1 == len({each[1:] for each in begun()}) == 4
    pd.testing.assert_frame_equal(survived, train_suite(tmp_path / "local", "ppo", **options))
    assert_same_weights(tmp_path / "cluster", tmp_path / "local")
