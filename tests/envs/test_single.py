import copy
import functools
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

from star_env import ENVIRONMENTS, StarCREnv
from support import (
    STILL_SURFACES,
    VARIANTS,
    assert_on_surface,
    assert_within_limits,
    random_actions,
    reference,
    started,
)


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [*((name, {}) for name in ENVIRONMENTS), *(("StarCR-v0", each) for each in VARIANTS)],
)
def test_gymnasium_finds_nothing_to_warn_of(env_id, keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **keywords).unwrapped, skip_render_check=bool(keywords))


def test_importing_stays_light():
    heavy = {"torch", "cvxpy", "matplotlib", "star_agents", "star_baselines"}
    code = f"import sys, star_env; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("surface", STILL_SURFACES)
@pytest.mark.parametrize("action", ["cartesian", "polar"])
@pytest.mark.filterwarnings("ignore:.*sends nothing to its transmit side")
def test_the_reward_is_the_rate_of_the_slot_that_was_shown(surface, action):
    env = started(surface=surface, action=action, n_elements=7)
    for each in [
        *random_actions(env, 3),
        np.zeros(env.action_space.shape),
        np.full(env.action_space.shape, 1e308),
    ]:
        problem = env.problem
        _, reward, _, _, info = env.step(each)
        point = info["coefficients"], info["beamformers"]
        assert_on_surface(point[0], surface)
        assert_within_limits(problem, *point)
        assert (
            reward
            == info["sum_rate"]
            == pytest.approx(problem.sum_rate(*point))
            == pytest.approx(info["su_rates"].sum())
        )
        np.testing.assert_allclose(info["interference_w"], problem.interference(*point), rtol=1e-9)
        assert info["power_w"] == pytest.approx(np.sum(np.abs(point[1]) ** 2))
        assert env.action_space.contains(env.action_for(point[0]))
        np.testing.assert_allclose(env.step(env.action_for(point[0]))[4]["coefficients"], point[0], atol=1e-5)


@pytest.mark.parametrize("keywords", VARIANTS)
def test_copies_and_twins_go_on_alike_and_results_are_never_overwritten(keywords):
    env, twin = started(**keywords), started(**keywords)
    actions = random_actions(env, 4)
    first = env.step(actions[0])
    kept = copy.deepcopy(first)
    twin.step(actions[0])
    others = [twin, copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for advance in [*(lambda each, a=a: each.step(a) for a in actions[1:]), lambda each: each.reset()]:
        result = advance(env)
        assert all(data_equivalence(advance(other), result, exact=True) for other in others)
    assert data_equivalence(first, kept, exact=True)


def test_episodes_truncate_and_a_single_slot_terminates():
    env = started()
    assert [env.step(action)[2:4] for action in random_actions(env, 32)] == [(False, False)] * 31 + [
        (False, True)
    ]
    assert started(episode_slots=1).step(np.zeros(160))[2:4] == (True, False)


def test_a_given_problem_is_the_first_slot_and_only_that():
    problem = reference("loose_it")[0][0].replace(su_weight=[2, 1], su_side=[1, 1], power_w=1.0)
    env, plain = StarCREnv(), started(seed=1)
    observation, _ = env.reset(seed=1, options={"problem": problem})
    assert env.problem == problem
    np.testing.assert_array_equal(StarCREnv(power_dbm=0).reset(options={"problem": problem})[0], observation)
    for each in (env, plain):
        each.step(np.ones(160))
    assert env.problem == plain.problem


def test_the_observation_holds_the_problem_up_to_units():
    env = StarCREnv(observation="dict", it_range_dbm=(-100, -80))
    parts, problem = env.reset(seed=0)[0], env.problem.scaled()
    gains = {"su": 10.0 ** parts["su_gain"], "pu": 10.0 ** -parts["it_budget"]}
    for name in problem.sizes.link_shapes:
        gain = 1.0 if name == "sbs_ris" else gains[name[-2:]][:, int(name.startswith("ris")), None, None]
        np.testing.assert_allclose(parts[name] @ [1, 1j] * gain, getattr(problem, name), rtol=1e-5)
    flat = StarCREnv().reset(options={"problem": problem})[0]
    np.testing.assert_allclose(flat, np.concatenate([part.ravel() for part in parts.values()]), atol=1e-6)
    assert 0.3 < flat.std() < 3


def test_silent_channels_pay_nothing():
    env = started()
    silent = env.problem.replace(
        **{name: np.zeros(shape) for name, shape in env.problem.sizes.link_shapes.items()}
    )
    assert env.observation_space.contains(env.reset(options={"problem": silent})[0])
    _, reward, _, _, info = env.step(np.ones(160))
    assert reward == 0
    assert all(np.isfinite(value).all() for value in info.values())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda env: env.step(np.zeros(159)), r"action must have shape \(160,\); got \(159,\)"),
        (lambda env: env.step([np.nan] * 160), "action must be finite"),
        (lambda env: env.step(np.full(160, np.inf)), "action must be finite"),
        (lambda env: env.step(np.zeros(160, complex)), "action must hold real numbers"),
        (lambda env: env.step(None), "action must hold"),
        (
            lambda env: env.reset(seed=5, options={"problem": reference("many_users")[0][0]}),
            "n_elements is 16, not 40",
        ),
        (lambda env: env.reset(seed=5, options={"problems": 1}), "Did you mean 'problem'"),
        (lambda env: env.reset(seed=5, options={"slot": 1}), "has none"),
        (lambda env: env.action_for(np.zeros((40, 2))), r"coefficients must have shape \(2, 40\)"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(mistake, message):
    env, twin = started(), started()
    with pytest.raises((ValueError, TypeError), match=message):
        mistake(env)
    assert data_equivalence(env.step([2.0] * 160), twin.step(np.ones(160, np.float32)), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n_element": 4}, "Unknown keyword 'n_element'. Did you mean 'n_elements'"),
        ({"surface": "copled"}, "surface must be one of .*got 'copled'. Did you mean 'coupled'"),
        ({"n_elements": 0}, "n_elements must be an integer from 1"),
        ({"n_pu": -1}, "n_pu must be an integer from 0"),
        ({"n_su": 2.5}, "n_su must be an integer"),
        ({"power_dbm": np.nan}, "power_dbm must be a finite number"),
        ({"it_limit_dbm": [-90, -80]}, r"it_limit_dbm must be one value, or one per PU \(4\)"),
        ({"it_range_dbm": (-80, -90)}, r"it_range_dbm must be \(low, high\)"),
        ({"phase_bits": 0}, "phase_bits"),
        ({"surface_shape": (3, 3), "n_elements": 10}, "has 9 elements"),
        ({"constraint": "cost"}, "needs control='joint'"),
        ({"episode_slots": 0}, "episode_slots"),
        ({"render_mode": "human"}, "render_mode"),
    ],
)
def test_a_bad_keyword_is_named(keywords, message):
    with pytest.raises((ValueError, TypeError), match=message):
        StarCREnv(**keywords)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_elements": 10**9},
        {"sbs_antennas": 10**6},
        {"n_su": 10**6},
        {"num_envs": 10**7},
        {"num_envs": 60_000, "n_elements": 4096},
    ],
)
def test_oversized_requests_are_refused_before_allocating(keywords):
    make = functools.partial(gym.make_vec, "StarCR-v0", **keywords)
    tracemalloc.start()
    with pytest.raises(ValueError, match=next(iter(keywords))):
        make()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20


def test_large_systems_work():
    env = started(n_elements=4096, sbs_antennas=64, n_su=4, su_antennas=4)
    problem = env.problem
    _, reward, _, _, info = env.step(random_actions(env, 1)[0])
    assert reward > 1
    assert_within_limits(problem, info["coefficients"], info["beamformers"])


@pytest.mark.parametrize("keywords", [{}, {"n_pu": 0, "surface": "none"}, {"frozen_seed": 1}])
def test_rendering_follows_the_slot_and_leaves_the_episode_alone(keywords):
    env, twin = started(render_mode="rgb_array", **keywords), started(**keywords)
    before = env.render()
    for action in random_actions(env, 2):
        assert env.step(action)[1] == twin.step(action)[1]
    assert before.dtype == np.uint8
    assert before.shape == (400, 1120, 3)
    assert (env.render() != before).any()
