"""Finished episodes, kept in SQLite under a digest of everything that they depend on."""

import collections
import contextlib
import functools
import hashlib
import importlib.util
import json
import sqlite3
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from star_env.common import plugins
from star_env.common.atomic import plain
from star_env.common.locks import has_locks
from star_env.common.versions import IMPORTED_AT, check_format_version, software_versions
from star_env.envs.blueprint import Blueprint
from star_env.scenario import KEYWORDS

from ..players.methods import Method, Player
from ..running.jobs import Row
from .identity import Identity, identify_parts
from .sources import files_digest

FORMAT_VERSION = 1
SHORT_EPISODE_S = 0.02
"""Below this, waiting for the disk would be much of the run's time."""
_PRESENTATION = (
    *("commands/evaluate.py", "commands/inspection.py", "envs/rendering.py"),
    *("evaluation/experiments/", "evaluation/reporting/"),
)
"""The starts of the paths, in a package, of source files that no stored number depends on."""


def _sources(root: Path) -> list[Path]:
    return [
        f for f in sorted(root.rglob("*.py")) if not f.relative_to(root).as_posix().startswith(_PRESENTATION)
    ]


def _folder_digest(root: Path) -> bytes:
    return files_digest(_sources(root))


@functools.cache
def code_digest() -> bytes | None:
    """A digest of our own packages and the libraries' versions; None if ours were edited since the import."""
    specs = [importlib.util.find_spec(package) for package in sorted(plugins.own_packages())]
    roots = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    if any(IMPORTED_AT < file.stat().st_mtime <= time.time() for root in roots for file in _sources(root)):
        return None
    versions = json.dumps(software_versions()).encode()
    return hashlib.sha256(b"".join(map(_folder_digest, roots)) + versions).digest()


def trial_key(
    method: Method | Player,
    system: Blueprint | None,
    first_seed: int,
    seed: int,
    keep_history: bool,
    *others: Identity,
) -> str:
    """Covers the method, every keyword, the channels' content, the seeds, our code and the libraries.

    `others` are whatever else the results depend on, such as a user's environment.
    """
    scenario = {name: getattr(system.scenario, name) for name in KEYWORDS} if system else {}
    scenario |= {name: part.with_files() for name, part in identify_parts(system).items()}
    settings = [
        scenario,
        first_seed,
        seed,
        keep_history,
        method.fingerprint(),
        *(x.with_files() for x in others),
    ]
    text = json.dumps(settings, sort_keys=True, default=plain)
    return hashlib.sha256(text.encode() + (code_digest() or uuid.uuid4().bytes)).hexdigest()


class Store:
    """An episode is written in one transaction, so it is whole or absent. No path means no file."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        address: Path | str = path or ":memory:"
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            address = path if has_locks(path.parent) else f"{path.absolute().as_uri()}?vfs=unix-none"
        with self._faults_named():
            self._database = sqlite3.connect(
                address, isolation_level=None, timeout=60, check_same_thread=False, uri=address != path
            )
            try:
                self._prepare()
            except BaseException:
                self.close()
                raise

    def finished(self, key: str) -> set[tuple[int, int]]:
        """The index and length of each episode that a trial has."""
        with self._faults_named():
            return set(self._database.execute("SELECT episode, length FROM episodes WHERE key = ?", (key,)))

    def add(self, key: str, episode: int, rows: list[Row]) -> None:
        """Keep one episode's rows."""
        self._write([(key, episode, rows)])

    @contextlib.contextmanager
    def adding(self) -> Iterator[Callable[[str, int, list[Row]], None]]:
        """Yield an `add` that lets short episodes go on while a thread writes them, several at a time.

        All are on the disk when the block ends, however it ends. Use no other method inside it.
        """
        last_added = time.monotonic()
        waiting = collections.deque[tuple[str, int, list[Row]]]()
        writes = collections.deque[Future[None]]()

        def write_waiting() -> None:
            self._write([waiting.popleft() for _ in range(len(waiting))])

        def add(key: str, episode: int, rows: list[Row]) -> None:
            nonlocal last_added
            was_long = time.monotonic() - last_added > SHORT_EPISODE_S
            waiting.append((key, episode, rows))
            writes.append(thread.submit(write_waiting))
            while writes and (was_long or writes[0].done()):
                writes.popleft().result()
            last_added = time.monotonic()

        with ThreadPoolExecutor(1) as thread:
            yield add
        for write in writes:
            write.result()

    def rows(self, key: str, episode: int, length: int) -> list[Row]:
        """One finished episode's rows."""
        query = "SELECT rows FROM episodes WHERE key = ? AND episode = ? AND length = ?"
        with self._faults_named():
            return json.loads(self._database.execute(query, (key, episode, length)).fetchone()[0])

    def close(self) -> None:
        """Close the file."""
        self._database.close()

    def _write(self, episodes: list[tuple[str, int, list[Row]]]) -> None:
        if values := [(key, index, len(rows), json.dumps(rows)) for key, index, rows in episodes]:
            with self._faults_named(), self._database:
                self._database.execute("BEGIN IMMEDIATE")
                self._database.executemany("INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?)", values)

    def _prepare(self) -> None:
        version = self._database.execute("PRAGMA user_version").fetchone()[0]
        check_format_version(self._path, version or FORMAT_VERSION, FORMAT_VERSION)
        self._database.executescript(
            "PRAGMA journal_mode = PERSIST; CREATE TABLE IF NOT EXISTS episodes"
            " (key TEXT, episode INTEGER, length INTEGER, rows TEXT, PRIMARY KEY (key, episode, length));"
        )
        if not version:
            self._database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    @contextlib.contextmanager
    def _faults_named(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
                raise TimeoutError(
                    f"{self._path} is busy: another process holds its lock. Nothing is lost; run again "
                    "when that one is done."
                ) from error
            if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR):
                raise ValueError(
                    f"{self._path} is damaged, or is not a store of results ({error}). Use another folder, "
                    "or delete that file to score everything again."
                ) from error
            raise OSError(
                f"{self._path} cannot be read or written ({error}). Check the disk's space and "
                "permissions. What was finished is kept."
            ) from error
