import copy
import functools
import lzma
import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import vector as wrappers

from star_env import StarCRVectorEnv
from support import DATA, VARIANTS, random_actions, reference


def assert_same_trajectories(ours, theirs, steps=9):
    assert data_equivalence(ours.reset(seed=7), theirs.reset(seed=7), exact=True)
    for actions in random_actions(ours, steps):
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


@pytest.mark.parametrize("keywords", VARIANTS)
@pytest.mark.parametrize(("num_envs", "num_threads"), [(1, 1), (5, 2)])
def test_each_sub_environment_is_a_single_one(keywords, num_envs, num_threads):
    keywords = {"episode_slots": 3} | keywords
    native = gym.make_vec("StarCR-v0", num_envs, num_threads=num_threads, **keywords)
    assert isinstance(native, StarCRVectorEnv)
    assert_same_trajectories(native, gym.make_vec("StarCR-v0", num_envs, "sync", **keywords))


def test_a_masked_reset_puts_episodes_out_of_step():
    pair = [
        gym.make_vec("StarCR-Mobile-v0", 4, mode, episode_slots=3) for mode in ("vector_entry_point", "sync")
    ]
    results = []
    for envs in pair:
        envs.reset(seed=[3, 1, 4, 1])
        actions = random_actions(envs, 8)
        envs.step(actions[0])
        masked = envs.reset(options={"reset_mask": np.array([True, False, False, True])})
        results.append((masked, *(envs.step(each) for each in actions)))
    assert data_equivalence(*results, exact=True)


@pytest.mark.parametrize("context", ["spawn", "forkserver", "fork"])
@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_async_vector_env_after_the_parent_has_stepped(context):
    native = gym.make_vec("StarCR-v0", 2, num_threads=2, episode_slots=3)
    native.reset(seed=0)
    native.step(native.action_space.sample())
    make = functools.partial(gym.make, "star_env:StarCR-v0", episode_slots=3)
    workers = gym.vector.AsyncVectorEnv([make] * 2, context=context)
    try:
        assert_same_trajectories(native, workers)
    finally:
        workers.close()


@pytest.mark.filterwarnings("ignore:This process .* is multi-threaded")
def test_a_threaded_batch_survives_copying_and_forking():
    envs = StarCRVectorEnv(4, num_threads=2)
    envs.reset(seed=0)
    actions = random_actions(envs, 1)[0]
    envs.step(actions)
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(envs.step(actions)[1]), daemon=True)
    child.start()
    results = [
        queue.get(timeout=60),
        *(each.step(actions)[1] for each in (copy.deepcopy(envs), pickle.loads(pickle.dumps(envs)))),
    ]
    child.join()
    np.testing.assert_array_equal(results, [envs.step(actions)[1]] * 3)


def test_gymnasiums_vector_wrappers():
    envs = gym.make_vec("StarCR-v0", 3, episode_slots=2)
    for wrapper in (
        wrappers.RecordEpisodeStatistics,
        wrappers.NormalizeObservation,
        wrappers.ClipAction,
        wrappers.DictInfoToList,
    ):
        envs = wrapper(envs)
    envs.reset(seed=0)
    steps = [envs.step(np.ones((3, 160), np.float32)) for _ in range(5)]
    assert [info["episode"]["r"] for info in steps[4][4]] == pytest.approx(steps[3][1] + steps[4][1])


def test_problems_can_be_given_for_each_row_and_mistakes_change_nothing():
    problems = reference("default")[0][:3]
    envs = StarCRVectorEnv(3, num_threads=2, render_mode="rgb_array")
    envs.reset(options={"problem": problems})
    with pytest.raises(ValueError, match=r"actions must have shape \(3, 160\)"):
        envs.step(np.zeros(160))
    with pytest.raises(ValueError, match="list of 3"):
        envs.reset(seed=[1, 2])
    assert envs.problems == problems
    assert len(envs.render()) == 3


def test_real_info_holds_the_same_numbers_as_floats_and_changes_nothing_else():
    plain, real = (gym.make("StarCR-v0", objective="qos", real_info=each) for each in (False, True))
    many = gym.make_vec("StarCR-v0", 2, objective="qos", real_info=True)
    for env in (plain, real, many):
        env.reset(seed=0)
    (*step, info), (*same, floats) = plain.step(np.ones(160)), real.step(np.ones(160))
    columns = many.step(np.ones((2, 160)))[4]
    np.testing.assert_equal(same, step)
    assert {"outage", "coefficients"} < floats.keys() == info.keys()
    for name, value in floats.items():
        assert value.dtype == columns[name].dtype == float
        np.testing.assert_array_equal(columns[name][0], value)
        np.testing.assert_array_equal(value @ [1, 1j] if np.iscomplexobj(info[name]) else value, info[name])


def test_those_that_a_release_pickled_go_on_as_they_would_have():
    stored = pickle.loads(lzma.decompress((DATA / "vector_envs.pickle.xz").read_bytes()))
    for pickled, observations, rewards in stored:
        envs, rng = pickle.loads(pickled), np.random.default_rng(0)
        steps = [envs.step(rng.uniform(-1, 1, envs.action_space.shape)) for _ in rewards]
        np.testing.assert_allclose([step[1] for step in steps], rewards, rtol=1e-9)
        np.testing.assert_allclose(steps[-1][0], observations, atol=1e-6)
