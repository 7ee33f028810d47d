import sqlite3

import pytest

from star_env.evaluation.store import Store


def add_many(store, then):
    with store.adding() as add:
        for episode in range(300):
            add("key", episode, [[episode]])
        then()


def test_every_episode_is_kept_although_the_run_is_interrupted(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        add_many(Store(tmp_path / "store"), interrupt)
    again = Store(tmp_path / "store")
    assert again.finished("key") == {(episode, 1) for episode in range(300)}
    assert again.rows("key", 299, 1) == [[299]]


def test_a_write_that_fails_in_the_background_is_reported(tmp_path):
    store = Store(tmp_path / "store")
    sqlite3.connect(tmp_path / "store", isolation_level=None).execute("DROP TABLE episodes")
    with pytest.raises(ValueError, match="not a store of results"), store.adding() as add:
        add("key", 0, [[0]])
