"""Keywords as people give them, those that do nothing, and changing them on a live environment."""

import dataclasses
import json
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode

from star_env import Scenario, StarCREnv, load_scenario
from star_env.scenario import KEYWORDS, keyword_label
from star_env.scenario.keywords import ALL_PARTS
from support import DATA, random_actions, started


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (
            {"n_elements": np.int32(8), "n_su": 3.0, "phase_bits": np.array(2)},
            {"n_elements": 8, "n_su": 3, "phase_bits": 2},
        ),
        ({"n_su": 1, "su_side": 1, "su_weight": 2}, {"n_su": 1, "su_side": [1], "su_weight": [2]}),
        ({"surface": "Coupled", "observation": "DICT"}, {"surface": "coupled", "observation": "dict"}),
        ({"surface_shape": "8x5", "n_elements": None}, {"surface_shape": (8, 5)}),
        ({"power_dbm": None, "surface": None, "observe_coefficients": np.False_}, {}),
    ],
)
def test_other_spellings_mean_the_same(typed, meant):
    assert repr(StarCREnv(**typed).scenario) == repr(Scenario.from_keywords(meant))


def test_each_keyword_has_one_part_and_a_label_of_its_own():
    assert sorted(name for part in ALL_PARTS for name in part.names()) == sorted(KEYWORDS)
    assert len(set(map(keyword_label, KEYWORDS))) == len(KEYWORDS)
    assert keyword_label("csi_delay_slots") == "age of the channel estimate (slots)"
    assert keyword_label("battery_size_w") == "battery size (W)"


@pytest.mark.parametrize("part", [each for each in ALL_PARTS if each.refuses])
def test_what_a_part_refuses_is_refused_by_name(part):
    some = {"objective": "min_rate", "user_area_m": (0, 1, 2, 3), "placement": "disc", "csi_history": 2}
    for clash in part.refuses:
        settings = part.switch.settings | clash.settings
        needed = {"control": "joint"} if "constraint" in settings else {}
        with pytest.raises(ValueError, match=".*".join(settings)):
            Scenario(**needed | {name: some.get(name, 1) if x is ... else x for name, x in settings.items()})


def test_a_scenario_file_may_hold_null_and_a_printed_minus(tmp_path):
    (tmp_path / "a.json").write_text('{"it_limit_dbm": \u221280, "n_su": null}', encoding="utf-8")
    assert StarCREnv(**load_scenario(tmp_path / "a.json")).scenario == Scenario(it_limit_dbm=-80)


def test_numpy_numbers_are_seeds_and_reach_the_spec_as_plain_ones():
    env = gym.make("StarCR-v0", n_elements=np.int64(4), su_side=np.array([0, 1]))
    assert json.loads(env.spec.to_json())["kwargs"] == {"n_elements": 4, "su_side": [0, 1]}
    assert data_equivalence(env.reset(seed=np.int64(3)), env.reset(seed=3), exact=True)


def test_an_unknown_keyword_is_refused_in_pythons_words_too():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make("StarCR-v0", frameskip=1)


def test_a_geometry_beyond_the_gain_limit_is_refused():
    with pytest.raises(ValueError, match="dB above the noise"):
        StarCREnv(
            power_dbm=160, noise_dbm=-220, reference_gain_db=0, user_radius_m=0.01, ris_user_exponent=10
        )


@pytest.mark.parametrize(
    ("context", "idle"),
    [
        ({}, {"carrier_hz": 28e9}),
        ({}, {"slot_s": 0.01}),
        ({"noise_dbm": -80}, {"pbs_power_dbm": 0}),
        ({"pbs_interference": "cascade"}, {"pbs_position_m": (0, 9)}),
        ({"it_range_dbm": (-90, -80)}, {"it_limit_dbm": -70}),
        ({"n_pu": 0}, {"it_limit_dbm": -70}),
        ({"frozen_seed": 1}, {"speed_mps": 3}),
        ({"channels": DATA / "default.npz"}, {"speed_mps": 3}),
    ],
)
def test_a_keyword_with_no_effect_says_so(context, idle):
    with pytest.warns(UserWarning, match=f"{next(iter(idle))} has no effect"):
        env = started(**context, **idle)
    plain = started(**context)
    for action in random_actions(env, 2):
        assert data_equivalence(env.step(action), plain.step(action), exact=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda env: setattr(env.unwrapped, "power_dbm", 0),
        lambda env: env.set_wrapper_attr("power_dbm", 0),
        lambda env: setattr(
            env.unwrapped, "scenario", dataclasses.replace(env.unwrapped.scenario, power_dbm=0)
        ),
    ],
)
def test_setting_an_attribute_points_to_configure(change):
    with pytest.raises(AttributeError, match=r"configure\("):
        change(gym.make("StarCR-v0"))


def test_configure_takes_effect_at_the_next_reset_and_a_mistake_changes_nothing():
    env, twin, action = gym.make("StarCR-v0"), started(), np.ones(160)
    env.reset(seed=0)
    env.unwrapped.configure(power_dbm=10)
    env.unwrapped.configure(surface="coupled", csi_nmse=0.1)
    for mistake, message in (({"n_elements": 8}, "cannot change"), ({"power_dbm": "high"}, "power_dbm must")):
        with pytest.raises((ValueError, TypeError), match=message):
            env.unwrapped.configure(**mistake)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert env.unwrapped.power_dbm == 20
    twin = gym.make(env.unwrapped.spec)
    assert twin.unwrapped.scenario == Scenario(power_dbm=10, surface="coupled", csi_nmse=0.1)
    assert data_equivalence(env.reset(seed=1), twin.reset(seed=1), exact=True)
    assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert env.action_space == twin.action_space


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("limits", [{"episode_slots": 3}, {"max_episode_steps": 2}, {"episode_slots": 1}])
def test_the_vector_environment_is_gymnasiums_own_in_every_mode_and_under_configure(mode, limits):
    ours = gym.make_vec("StarCR-v0", 3, autoreset_mode=mode.value, n_elements=4, **limits)
    stock = gym.make_vec("StarCR-v0", 3, "sync", {"autoreset_mode": mode}, n_elements=4, **limits)
    assert ours.autoreset_mode == ours.metadata["autoreset_mode"] == mode
    assert data_equivalence(ours.reset(seed=0)[0], stock.reset(seed=0)[0], exact=True)
    for step, action in enumerate(random_actions(ours, 10)):
        changes = {1: {"power_dbm": 0, "reconfiguration_cost": 1.0}, 2: {"episode_slots": 4}}.get(step, {})
        ours.unwrapped.configure(**changes)
        stock.call("configure", **changes)
        (*played, infos), (*expected, stock_infos) = ours.step(action), stock.step(action)
        assert data_equivalence(played, expected, exact=True)
        assert data_equivalence(infos.get("final_obs"), stock_infos.get("final_obs"), exact=True)
        if "final_info" in stock_infos:
            ended = stock_infos["_final_info"]
            assert (infos["final_info"]["sum_rate"] == stock_infos["final_info"]["sum_rate"])[ended].all()
        mask = (played[2] | played[3]) & (mode is AutoresetMode.DISABLED) | (np.arange(3) == step - 1)
        if mask.any():
            restarted = [envs.reset(options={"reset_mask": mask})[0][mask] for envs in (ours, stock)]
            assert data_equivalence(*restarted, exact=True)


def test_the_kernels_run_as_plain_python_with_the_same_results():
    script = (
        "import numpy as np, star_env, star_baselines\n"
        "env = star_env.StarCREnv(n_elements=4, csi_nmse=0.1, surface='coupled'); env.reset(seed=0)\n"
        "best = star_baselines.solve(env.problem, restarts=1, iterations=10).sum_rate\n"
        "print(env.step(np.ones(16))[1], best)"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    reward, best = map(
        float, subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).split()
    )
    assert reward == pytest.approx(started(n_elements=4, surface="coupled").step(np.ones(16))[1], rel=1e-6)
    assert best >= reward


@pytest.mark.parametrize("value", [True, [True, 2.0], np.array([10.0, 20.0, 30.0]), ""])
def test_what_is_no_level_in_decibels_is_refused_by_name(value):
    for name in (name for name in KEYWORDS if name.endswith(("_db", "_dbm"))):
        with pytest.raises((TypeError, ValueError), match=name):
            Scenario.from_keywords({"n_eve": 2, name: value})
