"""A user's own channel model; and all three kinds of part together, through the commands."""

import copy
import itertools
import json
import pickle

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from example_parts import Lossy, harmonic, rayleigh
from gymnasium.utils.env_checker import check_env, data_equivalence

from star_env import PartError, StarCREnv
from star_env.commands import launch
from star_env.evaluation import score_slots
from support import random_actions, random_problem, started

ACTION = np.ones(24)
FLAGS = [
    "--channel-model",
    "example_parts:rayleigh",
    "--surface",
    "example_parts:Lossy",
    "--episode-slots",
    "2",
    "--quiet",
]


@pytest.mark.filterwarnings("ignore:A channel_model has no slots before")
def test_it_is_seeded_sized_and_overridden_like_any_channels():
    env = gym.make(
        "StarCR-v0", channel_model=rayleigh, power_dbm=10, it_range_dbm=(0, 10), csi_delay_slots=1
    ).unwrapped
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    first = env.problem
    env.step(ACTION)
    assert (first.sizes, first.power_w, env.positions_m) == ((6, 2, 2, 3, 2, 2), 0.01, None)
    assert env.observed_problem == first != env.problem
    assert ((first.it_limit_w > 1e-3) & (first.it_limit_w < 1e-2)).all()


def test_both_vector_environments_and_copies_give_what_single_ones_do():
    keywords = {"channel_model": "example_parts:rayleigh", "episode_slots": 2}
    ours, stock = (gym.make_vec("StarCR-v0", 33, mode, **keywords) for mode in ("vector_entry_point", "sync"))
    first = ours.reset(seed=0)[0]
    np.testing.assert_array_equal(first, stock.reset(seed=0)[0])
    for action in random_actions(ours, 5):
        assert data_equivalence(ours.step(action)[:4], stock.step(action)[:4], exact=True)
    env = started(channel_model=rayleigh)
    env.step(ACTION)
    copies = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    result = env.step(ACTION)
    assert all(data_equivalence(each.step(ACTION), result, exact=True) for each in copies)


def test_sb3s_vector_environment_starts_as_gymnasiums():
    pytest.importorskip("stable_baselines3")
    from star_agents import StarVecEnv

    keywords = {"channel_model": "example_parts:rayleigh", "episode_slots": 2}
    first = gym.make_vec("StarCR-v0", 33, **keywords).reset(seed=0)[0]
    np.testing.assert_array_equal(first, StarVecEnv(num_envs=33, seed=0, **keywords).reset())


def test_a_model_may_end_with_its_episode_but_not_before():
    def three(rng):
        return itertools.islice(rayleigh(rng), 3)

    env = started(channel_model=three, episode_slots=3)
    assert [env.step(ACTION)[3] for _ in range(3)] == [False, False, True]
    env = started(channel_model=three)
    env.step(ACTION), env.step(ACTION)
    with pytest.raises(PartError, match="three ended after 3 slots, and episode_slots needs 32"):
        env.step(ACTION)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda p: p.replace(sbs_ris=p.sbs_ris * np.nan),
            "raised ValueError in slot .: sbs_ris must be finite",
        ),
        (lambda p: random_problem(np.random.default_rng(0), (5, 2, 2, 3, 2, 2)), "must keep to one shape"),
        (lambda p: p.as_dict(), "must yield star_env.Problems; got dict"),
    ],
)
@pytest.mark.parametrize("vector", [False, True])
def test_a_fault_names_the_model_and_changes_nothing(spoil, message, vector):
    countdown = [np.inf]

    def flaky(rng):
        for problem in rayleigh(rng):
            countdown[0] -= 1
            yield spoil(problem) if countdown[0] == -1 else problem

    env, twin = (
        gym.make_vec("StarCR-v0", 3, channel_model=x) if vector else StarCREnv(channel_model=x)
        for x in (flaky, rayleigh)
    )
    action = np.ones(env.action_space.shape)
    env.reset(seed=0), twin.reset(seed=0)
    for attempt in (
        lambda each: each.step(action),
        lambda each: each.reset(),
        lambda each: each.step(action),
    ):
        countdown[0] = 2 * vector
        with pytest.raises(PartError, match=f"The channel_model flaky {message}"):
            attempt(env)
        assert data_equivalence(attempt(env), attempt(twin), exact=True)


@pytest.mark.slow
def test_star_evaluate_runs_them_on_workers_and_resumes(tmp_path, capsys):
    flags = [*FLAGS, "--objective", "example_parts:harmonic", "--methods", "random", "--out", str(tmp_path)]
    launch.evaluate([*flags, "--slots", "4", "--workers", "2"])
    first = pd.read_csv(tmp_path / "slots.csv")
    assert "harmonic" in capsys.readouterr().out.splitlines()[0]
    assert json.loads((tmp_path / "results.json").read_text())["scenario"]["surface"] == "example_parts:Lossy"
    parts = {"channel_model": rayleigh, "surface": Lossy(), "objective": harmonic, "episode_slots": 2}
    again = score_slots("random", slots=4, workers=1, out=tmp_path, **parts)
    assert list(again["seconds"]) == pytest.approx(list(first["seconds"]), rel=1e-9)
    assert list(score_slots("random", slots=4, workers=1, **parts)["reward"]) == list(again["reward"])
    assert again["reward"][4:].mean() > again["reward"][:4].mean() > 0
    other = score_slots(
        "random",
        slots=4,
        workers=1,
        out=tmp_path,
        add_joint=False,
        **parts | {"objective": lambda su_rates: 1.0},
    )
    assert set(other["reward"]) == {1.0}


def test_a_parts_fault_is_not_blamed_on_the_method():
    with pytest.raises(PartError, match="<lambda> returned NaN"):
        score_slots(
            lambda: np.ones(160), slots=1, workers=1, add_joint=False, objective=lambda su_rates: np.nan
        )


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
def test_star_train_runs_them_with_a_stock_policy_and_resumes(tmp_path, capsys):
    pytest.importorskip("stable_baselines3")
    import star_agents
    from star_agents.training import Settings, resume, train

    flags = [
        *FLAGS,
        "--objective",
        "min_rate",
        "--algo",
        "ppo",
        "--steps",
        "32",
        "--num-envs",
        "2",
        "--validation-slots",
        "2",
    ]
    with pytest.raises(SystemExit, match="2"):
        launch.train([*flags, "--out", str(tmp_path / "structured")])
    assert "cannot follow the surface Lossy" in capsys.readouterr().err
    launch.train([*flags, "--policy", "mlp", "--out", str(tmp_path / "run")])
    launch.train(["--resume", str(tmp_path / "run"), "--steps", "64"])
    env = StarCREnv(channel_model=rayleigh, surface=Lossy())
    assert star_agents.load(tmp_path / "run", env).predict(env.reset(seed=0)[0])[0].shape == (24,)
    with pytest.raises(ValueError, match="surface is 'independent', not 'Lossy'"):
        star_agents.load(tmp_path / "run", StarCREnv(channel_model=rayleigh))
    settings = Settings("ppo", "mlp", steps=32, num_envs=2, validation_slots=1)
    train(
        tmp_path / "objects",
        settings,
        {"channel_model": rayleigh, "surface": Lossy(), "objective": harmonic},
        progress=False,
    )
    with pytest.raises(ValueError, match=r"resume\(path, surface=\.\.\.\)"):
        resume(tmp_path / "objects")
    assert resume(tmp_path / "objects", steps=64, progress=False, surface=Lossy()).about["unit"] == ""
