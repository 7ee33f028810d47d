"""Finished episodes, kept in SQLite under a digest of everything that they depend on."""

import dataclasses
import functools
import hashlib
import importlib.util
import json
import sqlite3
from pathlib import Path

from ..files.atomic import plain
from ..files.versions import check_format_version, software_versions
from ..system import System
from .jobs import Row
from .methods import Method

FORMAT_VERSION = 1
_PRESENTATION = {
    "evaluation/cli.py",
    "evaluation/paper.py",
    "evaluation/paper_plots.py",
    "evaluation/plots.py",
    "evaluation/report.py",
    "evaluation/summary.py",
    "rendering.py",
}
"""Source files, by their path in the package, that no stored number depends on."""


@functools.cache
def _package_digest(package: str) -> bytes:
    spec = importlib.util.find_spec(package)
    return _folder_digest(Path(spec.origin).parent) if spec and spec.origin else b""


def _folder_digest(root: Path) -> bytes:
    files = (f for f in sorted(root.rglob("*.py")) if f.relative_to(root).as_posix() not in _PRESENTATION)
    return hashlib.sha256(b"".join(f.read_bytes() for f in files)).digest()


def trial_key(method: Method, system: System, first_seed: int, seed: int, keep_history: bool) -> str:
    """Covers the method, every keyword, the channels' content, the seeds, our code and the libraries."""
    scenario = {
        field.name: getattr(system.scenario, field.name) for field in dataclasses.fields(system.scenario)
    }
    settings = [
        scenario | {"channels": None},
        first_seed,
        seed,
        keep_history,
        method.fingerprint(),
        software_versions(),
    ]
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True, default=plain).encode())
    packages = {"oracle": ["star_baselines"], "agent": ["star_agents"], "sb3": ["star_agents"]}
    for package in ("star_env", *packages.get(method.kind, ["star_baselines", "star_agents"])):
        digest.update(_package_digest(package))
    for array in system.recording or ():
        digest.update(array.tobytes())
    return digest.hexdigest()


class Store:
    """Each episode is one transaction, so a kill leaves it whole or absent. No path means no file."""

    def __init__(self, path: Path | None) -> None:
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._database = sqlite3.connect(path or ":memory:", isolation_level=None, timeout=60)
        try:
            version = self._database.execute("PRAGMA user_version").fetchone()[0]
            check_format_version(path, version or FORMAT_VERSION, FORMAT_VERSION)
            self._database.executescript(
                f"PRAGMA user_version = {FORMAT_VERSION}; PRAGMA journal_mode = PERSIST;"
                "CREATE TABLE IF NOT EXISTS episodes"
                " (key TEXT, episode INTEGER, length INTEGER, rows TEXT, PRIMARY KEY (key, episode, length));"
            )
        except sqlite3.DatabaseError as error:
            self.close()
            raise ValueError(f"{path} is not a store of results ({error}). Use another folder.") from error

    def finished(self, key: str) -> set[tuple[int, int]]:
        """The index and length of each episode that a trial has."""
        return set(self._database.execute("SELECT episode, length FROM episodes WHERE key = ?", (key,)))

    def add(self, key: str, episode: int, rows: list[Row]) -> None:
        values = key, episode, len(rows), json.dumps(rows)
        self._database.execute("INSERT OR REPLACE INTO episodes VALUES (?, ?, ?, ?)", values)

    def rows(self, key: str, episode: int, length: int) -> list[Row]:
        query = "SELECT rows FROM episodes WHERE key = ? AND episode = ? AND length = ?"
        return json.loads(self._database.execute(query, (key, episode, length)).fetchone()[0])

    def close(self) -> None:
        self._database.close()
