"""Warnings: of scores that mislead, and each of them once."""

import warnings

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import star_agents
from star_env import StarCREnv
from star_env.evaluation import score_slots

OPTIONS = {"slots": 2, "workers": 1, "add_joint": False, "n_elements": 4}


def said(method, **options):
    with warnings.catch_warnings(record=True, action="always") as heard:
        score_slots(method, **OPTIONS | options)
    return [str(each.message) for each in heard]


@pytest.mark.parametrize("given", [str, star_agents.load])
def test_an_agent_is_warned_of_what_it_was_not_trained_for(given):
    assert not said(given("fair"), objective="min_rate")
    assert not said(given("generalist"), surface="coupled")
    (objective,) = said(given("fair"), sweep={"power_dbm": [0, 10]})
    assert "trained with objective='min_rate', and is scored with objective='sum_rate'" in objective
    (surface,) = said(given("generalist"), surface="mode_switching")
    assert "is scored with surface='mode_switching'" in surface


def priced(su_rates, power_w):
    return float(su_rates.sum() - power_w)


@pytest.mark.parametrize(("objective", "name"), [("min_rate", "min_rate"), (priced, "priced")])
def test_an_sb3_model_tells_its_objective_live_or_saved(objective, name, tmp_path):
    model = PPO("MlpPolicy", StarCREnv(n_elements=4, objective=objective), policy_kwargs={"net_arch": []})
    model.save(tmp_path / "model.zip")
    for method in (model, model.policy, tmp_path / "model.zip"):
        assert any(f"trained with objective={name!r}" in each for each in said(method))
        assert not any("trained with" in each for each in said(method, objective=objective))


def test_an_older_agent_tells_its_objective_by_its_command():
    agent = star_agents.load("fair")
    agent.about = {"command": "star-train --algo gradient --test-set fair-v0 --it-limit-dbm -80"}
    assert not said(agent, objective="min_rate")
    assert "trained with objective='min_rate'" in said(agent)[0]


def test_an_agent_in_memory_is_fitted_as_one_from_a_file_is():
    def rewards(method, task, **keywords):
        return list(
            score_slots(method, task, **OPTIONS | {"slots": 8, "episode_slots": 8}, **keywords)["reward"]
        )

    for name, task, keywords in (
        ("budget", "budget-v0", {"it_peak_db": 3}),
        ("generalist", "many-users-v0", {}),
    ):
        agent = star_agents.load(name, backend="compiled")
        assert rewards(agent, task, **keywords) == rewards(name, task, **keywords)
    (surface,) = said(star_agents.load("rl-independent"), surface="coupled")
    assert "trained with surface='independent'" in surface
    with pytest.raises(ValueError, match="control is 'joint'"):
        said(star_agents.load("rl-independent"), control="joint")


@pytest.mark.parametrize(
    ("keywords", "warns"),
    [
        ({}, False),
        ({"pbs_interference": "none"}, False),
        ({"pbs_interference": "cascade"}, True),
        ({"pbs_interference": "printed"}, True),
        ({"pbs_position_m": (0, 31), "direct_exponent": 6}, True),
    ],
)
def test_none_tells_of_noise_that_comes_through_the_surface(keywords, warns):
    assert ["by way of the surface" in each for each in said("none", **keywords)] == [True] * warns
    assert not said("random", **keywords)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_warning_comes_once(workers):
    def grumbles(problem):
        warnings.warn("my own", RuntimeWarning, stacklevel=1)
        return np.ones((2, 4)) if problem.power_w > 0.05 else None

    idle, own, failed = said(grumbles, workers=workers, it_peak_db=3, sweep={"power_dbm": [0, 10, 20]})
    assert idle.startswith("it_peak_db has no effect")
    assert own == "my own"
    assert "EVERY SLOT, with power_dbm=0; FAILED ON EVERY SLOT, with power_dbm=10, and" in failed


def test_the_progress_bar_names_its_task(capsys):
    score_slots("random", "coupled-v0", progress=True, sweep={"power_dbm": [0]}, **OPTIONS)
    assert "Scoring coupled-v0 over power_dbm" in capsys.readouterr().err


def test_a_bare_actor_is_checked_as_its_agent_is():
    actor = star_agents.load("rl-independent", backend="compiled").network
    assert not said(actor)
    (surface,) = said(actor, surface="coupled")
    assert "trained with surface='independent'" in surface


def test_a_subclass_of_an_sb3_algorithm_is_asked_by_its_own_predict():
    class Mirrored(PPO):
        def predict(self, observation, deterministic=False):
            return -super().predict(observation, deterministic=deterministic)[0]

    envs = VecNormalize(DummyVecEnv([lambda: StarCREnv(n_elements=4)]))
    model = Mirrored("MlpPolicy", envs, n_steps=4, batch_size=4, n_epochs=1, seed=0).learn(4)
    by_hand = score_slots(lambda obs: model.predict(envs.normalize_obs(obs), True), **OPTIONS)
    assert list(score_slots(model, **OPTIONS)["reward"]) == list(by_hand["reward"])
    assert model.get_env() is envs
    assert "trained with objective='sum_rate'" in said(model, objective="min_rate")[0]
