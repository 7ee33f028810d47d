"""Which slots are scored, and which of them count as independent."""

import warnings

import minari
import numpy as np
import pytest
from scipy import stats

from star_env import StarCREnv
from star_env.evaluation import evaluate, export_minari, score_slots

OPTIONS = {"workers": 1, "add_joint": False, "n_elements": 4, "episode_slots": 4}
SMALL = StarCREnv(n_elements=4)


def slot(seed):
    SMALL.reset(seed=int(seed))
    return SMALL.problem


@pytest.mark.parametrize("task", ["budget-v0", "queue-v0", "mobile-v0", "tracking-v0"])
@pytest.mark.parametrize("frozen", [False, True])
@pytest.mark.filterwarnings("ignore:.*has no effect")
def test_a_task_with_memory_is_scored_on_whole_episodes(task, frozen):
    keywords = OPTIONS | ({"frozen_seed": 1} if frozen and task != "tracking-v0" else {})
    with pytest.warns(UserWarning, match="whole episodes, here of 4 slots, so 8 slots are scored and not 5"):
        cut = score_slots("random", task, slots=5, **keywords)
    assert list(cut["step"]) == [0, 1, 2, 3] * 2
    assert list(cut["reward"]) == list(score_slots("random", task, slots=8, **keywords)["reward"])


def test_without_memory_the_slots_are_those_asked_for():
    with warnings.catch_warnings(action="error"):
        assert len(score_slots("random", slots=5, speed_mps=1, **OPTIONS)) == 5
        assert len(score_slots("random", slots=5, frozen_seed=0, **OPTIONS)) == 1
        assert len(score_slots("random", slots=5, frozen_seed=0, csi_nmse=0.1, **OPTIONS)) == 5


@pytest.mark.parametrize(("given", "played", "message"), [(10, 8, "8 slots are scored"), (3, 4, "repeated")])
def test_recorded_channels_make_whole_episodes_too(given, played, message):
    with pytest.warns(UserWarning, match=message):
        rows = score_slots("random", channels=[*map(slot, range(given))], it_window="episode", **OPTIONS)
    assert list(rows["step"]) == [0, 1, 2, 3] * (played // 4)


def afresh(rng):
    while True:
        yield slot(rng.integers(2**31))


def placed_once(rng):
    power_w = rng.uniform(1e-6, 1e-4)
    for each in afresh(rng):
        yield each.replace(power_w=power_w)


def test_a_channel_models_slots_are_samples_only_if_they_are_independent():
    rewards = score_slots("random", slots=4, channel_model=afresh, **OPTIONS)["reward"]
    row = evaluate("random", slots=4, channel_model=afresh, **OPTIONS).iloc[0]
    student = stats.t.interval(0.95, 3, rewards.mean(), stats.sem(rewards))
    assert (row["reward_low"], row["reward_high"]) == pytest.approx(student)
    for keywords in ({"channel_model": placed_once}, {"channel_model": afresh, "it_range_dbm": (-90, -60)}):
        with pytest.warns(UserWarning, match="one episode of the channel_model"):
            assert np.isnan(evaluate("random", slots=4, **keywords, **OPTIONS)["reward_low"][0])


def test_an_exported_episode_ends_where_its_environment_does(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    export_minari("cut-v0", "random", 1, n_elements=4, it_window="episode", max_episode_steps=3)
    dataset = minari.load_dataset("cut-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    env.reset(seed=0)
    replayed = [env.step(action) for action in episode.actions]
    assert [each[1] for each in replayed] == list(episode.rewards)
    assert [each[2] or each[3] for each in replayed] == [False, False, True]
