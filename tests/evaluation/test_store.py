import errno
import sqlite3
from contextlib import closing
from unittest.mock import Mock

import pytest

from star_env.evaluation.stored.store import Store


def add_many(store, then):
    with store.adding() as add:
        for episode in range(300):
            add("key", episode, [[episode]])
        then()


def test_every_episode_is_kept_although_the_run_is_interrupted(tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), closing(Store(tmp_path / "store")) as store:
        add_many(store, interrupt)
    with closing(Store(tmp_path / "store")) as again:
        assert again.finished("key") == {(episode, 1) for episode in range(300)}
        assert again.rows("key", 299, 1) == [[299]]


def test_a_write_that_fails_in_the_background_is_reported(tmp_path):
    store = Store(tmp_path / "store")
    with closing(sqlite3.connect(tmp_path / "store", isolation_level=None)) as other:
        other.execute("DROP TABLE episodes")
    with pytest.raises(ValueError, match="not a store of results"), closing(store), store.adding() as add:
        add("key", 0, [[0]])


def test_where_there_are_no_locks_the_store_takes_none(tmp_path, monkeypatch):
    """Another connection's lock stands in for the refusal that SQLite would meet."""
    path = tmp_path / "a #1?" / "store"
    Store(path).close()
    monkeypatch.setattr("fcntl.lockf", Mock(side_effect=OSError(errno.ENOLCK, "No locks available")))
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.warns(UserWarning, match="has no locks"), closing(Store(path)) as store:
            store.add("key", 0, [[7]])
    monkeypatch.undo()
    with closing(Store(path)) as again:
        assert again.rows("key", 0, 1) == [[7]]
