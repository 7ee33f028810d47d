"""A run goes on with the problem that it began with, and logs what that problem pays."""

import json
import shutil
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from example_parts import Like, rayleigh

import star_agents
from star_agents.training import Settings, plot_curves, resume, train, train_seeds
from star_agents.training.runs.folder import RunFolder
from star_agents.training.runs.loop import open_run
from star_agents.training.runs.validation import Validation
from star_env import ENVIRONMENTS, save_problems
from star_env.commands.launch import train as command
from star_env.evaluation import TEST_SETS, SlotSet, score_slots
from star_env.evaluation.slot_sets import VALIDATION_SEED
from support import reference

TINY = {"steps": 32, "interval": 32, "batch_size": 16, "validation_slots": 2}
STOCK = Settings("ppo", "mlp", num_envs=2, **TINY)
SCHEDULER = {"steps": 64, "interval": 64, "num_envs": 1, "batch_size": 64, "validation_slots": 4}
SMALL = {"n_elements": 2}
BUDGET = ENVIRONMENTS["StarCR-Budget-v0"] | SMALL | {"episode_slots": 4}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda self, path, **_: path.write_bytes(b""))


def last_line(folder):
    return pd.read_csv(folder / "progress.csv").drop(columns="seconds").iloc[-1]


def warnings_of(folder, settings, keywords, ranges=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        open_run(folder, settings, keywords, None, ranges)
    return [str(each.message) for each in caught]


def scaled_rate(factor):
    return lambda su_rates: factor * float(su_rates.sum())


def scaled_model(factor):
    return lambda rng: (each.replace(sbs_pu=factor * each.sbs_pu) for each in rayleigh(rng))


@pytest.mark.parametrize(
    ("name", "make"),
    [("objective", scaled_rate), ("surface", lambda gain: Like(gain=gain)), ("channel_model", scaled_model)],
)
def test_an_own_part_of_the_same_name_must_also_do_the_same(tmp_path, name, make):
    open_run(tmp_path, STOCK, {name: make(1.0), "episode_slots": 2, "n_elements": 6}, None, None)
    with pytest.raises(ValueError, match=f"began with other .* than {name}="):
        resume(tmp_path, **{name: make(0.99)})
    assert not (tmp_path / "progress.csv").exists()


def test_an_own_part_that_is_drawn_from_a_list_must_not_change_either(tmp_path, monkeypatch):
    open_run(tmp_path, STOCK, SMALL, None, {"objective": ["sum_rate", "example_parts:harmonic"]})
    monkeypatch.setattr("example_parts.harmonic", scaled_rate(1.0))
    with pytest.raises(ValueError, match="other values than objective=example_parts:harmonic gives"):
        resume(tmp_path)


def test_a_built_in_part_may_be_repeated_but_not_replaced(tmp_path):
    open_run(tmp_path, STOCK, SMALL, None, None)
    for name, part in (("objective", "min_rate"), ("objective", scaled_rate(1.0)), ("surface", "coupled")):
        with pytest.raises(ValueError, match=f"was trained with the {name} (sum_rate|independent); got"):
            resume(tmp_path, **{name: part})
    assert resume(tmp_path, objective="sum_rate", progress=False).about["objective"] == "sum_rate"


@pytest.mark.parametrize("is_old", [False, True])
def test_a_channel_file_may_be_written_again_but_not_changed(tmp_path, is_old):
    problems, file, run = reference("default")[0][:4], tmp_path / "lab.npz", tmp_path / "run"
    save_problems(file, problems)
    train(run, Settings("gradient", rounds=1, **TINY), {"channels": file}, progress=False)
    if is_old:
        record = RunFolder(run).record()
        del record["inputs"]
        (run / "run.json").write_text(json.dumps(record))
    save_problems(file, [each.replace(sbs_ris=30 * each.sbs_ris) for each in problems])
    with pytest.raises(ValueError, match="channels"):
        resume(run, steps=64)
    save_problems(file, problems)
    resume(run, steps=64, progress=False)
    assert last_line(run)["steps"] == 64


def test_a_changed_init_is_refused_before_the_start_and_not_needed_after(tmp_path):
    init = tmp_path / "actor.safetensors"
    star_agents.load("rl-independent").save(init)
    settings = Settings("ppo", "scheduler", init=init, **SCHEDULER)
    open_run(tmp_path / "waiting", settings, BUDGET, None, None)
    train(tmp_path / "kept", settings, BUDGET, progress=False)
    shutil.copytree(tmp_path / "kept", tmp_path / "changed")
    resume(tmp_path / "kept", steps=128, progress=False)
    star_agents.load("gradient-independent").save(init)
    with pytest.raises(ValueError, match="other weights than init="):
        resume(tmp_path / "waiting")
    resume(tmp_path / "changed", steps=128, progress=False)
    pd.testing.assert_series_equal(
        last_line(tmp_path / "changed"), last_line(tmp_path / "kept"), check_exact=True
    )


@pytest.mark.parametrize(
    ("settings", "keywords", "name", "value"),
    [
        (Settings("ppo", "scheduler", init="rl-independent", **SCHEDULER), BUDGET, "it_peak_db", 3.0),
        (Settings("ppo", "mlp", num_envs=2, gamma=0.9, **TINY), SMALL, "reconfiguration_cost", 50.0),
    ],
)
def test_a_value_that_is_drawn_trains_as_the_same_value_fixed(tmp_path, settings, keywords, name, value):
    train(tmp_path / "fixed", settings, keywords | {name: value}, progress=False)
    train(tmp_path / "drawn", settings, keywords, ranges={name: [value]}, progress=False)
    fixed, drawn = last_line(tmp_path / "fixed"), last_line(tmp_path / "drawn")
    assert (drawn["value_loss"], drawn["train_reward"]) == (fixed["value_loss"], fixed["train_reward"])


def test_a_negative_reward_is_logged_as_it_is_and_has_no_share(tmp_path, capsys):
    flags = [word for name, value in TINY.items() for word in (f"--{name}", str(value))]
    flags += ["--algo", "ppo", "--policy", "mlp", "--num-envs", "2", "--gamma", "0.9", "--n-elements", "2"]
    command([*flags, "--test-set", "high-snr-v0", "--reconfiguration-cost", "1000", "--out", str(tmp_path)])
    line, printed = last_line(tmp_path), capsys.readouterr()
    assert line["train_reward"] < -100
    assert np.isnan(line["validation_share"])
    assert "%" not in printed.out
    assert (
        "star-evaluate --n-elements 2 --test-set high-snr-v0 --reconfiguration-cost 1000 --m" in printed.out
    )
    assert "Training ppo (mlp) on" in printed.err
    assert RunFolder(tmp_path).record()["scenario"]["pbs_interference"] == "none"
    axes = plot_curves([tmp_path]).axes[0]
    assert axes.get_ylabel() == "validation reward (bit/s/Hz)"
    assert axes.lines[0].get_ydata()[-1] == pytest.approx(line["validation_reward"])


def test_gradient_training_does_not_log_a_rate_as_packets(tmp_path):
    keywords = ENVIRONMENTS["StarCR-Queue-v0"] | SMALL | {"episode_slots": 4}
    with pytest.warns(UserWarning, match="discount of 0"):
        train(tmp_path, Settings("gradient", rounds=1, **TINY), keywords, progress=False)
    assert "train_reward" not in last_line(tmp_path)
    assert last_line(tmp_path)["train_objective"] > 0


@pytest.mark.parametrize(
    ("keywords", "ranges", "wanted"),
    [
        ({}, None, None),
        (BUDGET, None, "gamma, the discount, is 0"),
        ({}, {"reconfiguration_cost": (0, 1)}, "gamma, the discount, is 0"),
        ({}, {"packet_size": (1, 4)}, "packet_size has no effect"),
        ({}, {"episode_slots": (2, 4)}, "episode_slots has no effect"),
        ({"rate_floor": 2.0}, None, "rate_floor has no effect"),
        ({"rate_floor": 2.0}, {"objective": ["qos", "sum_rate"]}, None),
    ],
)
def test_each_warning_comes_once_and_only_where_it_applies(tmp_path, keywords, ranges, wanted):
    given = warnings_of(tmp_path, STOCK, SMALL | keywords, ranges)
    assert [each[: len(wanted)] for each in given] == [wanted] if wanted else given == []


def test_a_set_of_seeds_warns_once(tmp_path):
    with pytest.warns(UserWarning, match="discount") as caught:
        train_seeds(tmp_path, [0, 1], STOCK, BUDGET, workers=1, progress=False)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("algo", "ranges"),
    [
        ("td3", {"phase_bits": [None, 2]}),
        ("gradient", {"csi_history": [1, 4]}),
        ("ppo", {"observation": ["dict"]}),
    ],
)
def test_a_keyword_that_cannot_reach_the_networks_is_refused(tmp_path, algo, ranges):
    with pytest.raises(ValueError, match=f"{next(iter(ranges))} can"):
        train(tmp_path, Settings(algo, **TINY), SMALL, ranges=ranges)


def test_a_second_thread_is_refused_while_one_trains(tmp_path, monkeypatch):
    errors = []

    def second():
        with pytest.raises(RuntimeError, match="Another thread is training") as raised:
            train(tmp_path / "second", STOCK, SMALL)
        errors.append(raised)

    def meanwhile(*_):
        thread = threading.Thread(target=second)
        thread.start()
        thread.join()

    monkeypatch.setattr(RunFolder, "save_checkpoint", meanwhile)
    train(tmp_path / "first", STOCK, SMALL, progress=False)
    assert len(errors) == 2
    assert not (tmp_path / "second").exists()


def test_validation_plays_whole_episodes():
    """One slot alone would let an agent spend the whole budget on it."""
    agent, validation = star_agents.load("budget", backend="compiled"), Validation(BUDGET, 1)
    whole = score_slots(["budget"], SlotSet(BUDGET, 4, VALIDATION_SEED), workers=1).groupby("method")[
        "reward"
    ]
    assert (whole.size() == 4).all()
    scored = validation.score(agent.fitted_to(validation.pool))["validation_reward"]
    assert scored == pytest.approx(whole.mean()["budget"], rel=1e-4)
    assert validation.oracle == pytest.approx(whole.mean()["joint"], rel=1e-2)


@pytest.mark.parametrize("name", [name for name, each in TEST_SETS.items() if not each.env])
def test_every_test_sets_scenario_can_be_named(name, monkeypatch):
    def stop(out, settings, keywords, **_):
        raise LookupError(keywords)

    monkeypatch.setattr("star_agents.training.commands.train.train", stop)
    with pytest.raises(LookupError) as raised:
        command(["--test-set", name, "--power-dbm", "7"])
    assert raised.value.args[0] == {**TEST_SETS[name].keywords, "power_dbm": 7}


def test_presets_give_way_to_what_is_varied(tmp_path):
    keywords = ENVIRONMENTS["StarCR-Easy-v0"]
    open_run(tmp_path, STOCK, keywords, None, {"it_range_dbm": [(-70, -60), (-80, -70)]})
    assert keywords.keys() - RunFolder(tmp_path).record()["scenario"].keys() == {"it_limit_dbm"}
