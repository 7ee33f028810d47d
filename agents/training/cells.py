"""One cell of a grid: an algorithm on a task with a seed, its folder, and its intervals as jobs."""

import dataclasses
import os
import pickle
import pickletools
import re
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch

from star_env.common.atomic import atomic_path, write_json
from star_env.common.global_state import seeded
from star_env.common.imports import look_in
from star_env.common.reading import read_archive, read_record
from star_env.common.versions import software_versions
from star_env.evaluation.stored.store import code_digest

from .own_algorithm import train_own
from .stock import train_interval

FORMAT_VERSION = 1
_one_at_a_time = threading.Lock()
"""The threads of a worker share NumPy's and torch's generators, from which SB3 draws."""


@dataclasses.dataclass(frozen=True)
class Recipe:
    """All that a cell's result depends on.

    Args:
        algorithm: a stock one's name, or the label of a user's function.
        settings: a stock one's; or else the function's digest, as `code`.
        interval: the steps between checkpoints. A user's function has only one.
    """

    algorithm: str
    settings: Mapping[str, Any]
    env_id: str
    seed: int
    steps: int
    interval: int


@dataclasses.dataclass(frozen=True)
class Interval:
    """A job. It takes and returns bytes, so a worker needs no access to the folder, and may run it twice."""

    recipe: Recipe
    function: bytes | None
    saved: bytes | None
    done: int
    code: bytes | None
    """The sender's `code_digest`."""
    home: str = dataclasses.field(default_factory=os.getcwd)

    @property
    def until(self) -> int:
        """The steps that are done after it."""
        return min(self.done + self.recipe.interval, self.recipe.steps)

    def run(self) -> bytes:
        """Train on one thread, from a seed that follows from the cell's and the steps so far."""
        if self.code is not None and code_digest() != self.code:
            raise OSError(
                "A worker runs another star-env, or other library versions, than this process. Give it the "
                "same install, and restart it."
            )
        recipe = self.recipe
        with _one_at_a_time:
            threads = torch.get_num_threads()
            torch.set_num_threads(1)
            try:
                if self.function is not None:
                    look_in(self.home)
                    return train_own(pickle.loads(self.function), recipe.env_id, recipe.steps, recipe.seed)
                seed = int(np.random.default_rng([recipe.seed, self.done]).integers(2**31 - 2**10))
                span = {"steps": recipe.steps, "until": self.until, "seed": seed}
                with seeded(seed):
                    return train_interval(
                        recipe.algorithm, recipe.settings, recipe.env_id, self.saved, **span
                    )
            finally:
                torch.set_num_threads(threads)


@dataclasses.dataclass(frozen=True)
class Cell:
    """A recipe with its folder, and any function of the user's, pickled."""

    folder: Path
    recipe: Recipe
    function: bytes | None = None

    @property
    def result(self) -> Path:
        """The file that the last interval writes."""
        return self.folder / ("model.zip" if self.function is None else "policy.pkl")

    def check(self) -> None:
        """Refuse a folder that holds the work of another recipe, or a damaged file."""
        path, cure = self.folder / "recipe.json", f"Copy it again, or delete {self.folder} to train it again."
        if not self.done():
            return
        if not path.exists():
            raise ValueError(f"{path} is missing. {cure}")
        record = read_record(path, FORMAT_VERSION, ("settings",), cure)
        for name, value in dataclasses.asdict(self.recipe).items():
            if record.get(name) != value:
                is_edit = name == "settings" and self.function is not None
                change = "other code" if is_edit else f"{name} {record.get(name)!r}, not {value!r}"
                raise ValueError(
                    f"{self.folder} was trained with {change}. Choose another folder, or delete "
                    f"{self.folder.parents[1]} to train that algorithm again."
                )
        _check_whole(self.result if self.result.exists() else self._checkpoints()[self.done()])

    def done(self) -> int:
        """How many steps are on the disk."""
        return self.recipe.steps if self.result.exists() else max(self._checkpoints(), default=0)

    def next_interval(self) -> Interval:
        """The job that goes on from the last checkpoint."""
        done = self.done()
        saved = self._checkpoints()[done].read_bytes() if done else None
        return Interval(self.recipe, self.function, saved, done, code_digest())

    def keep(self, steps: int, content: bytes) -> None:
        """Store what an interval returned. A checkpoint's name says its steps, so one write is enough."""
        earlier = self._checkpoints().values()
        if not earlier:
            record = {"format_version": FORMAT_VERSION, **dataclasses.asdict(self.recipe)}
            write_json(self.folder / "recipe.json", record | {"versions": software_versions()})
        is_last = steps == self.recipe.steps
        with atomic_path(self.result if is_last else self.folder / f"checkpoint-{steps}.zip") as scratch:
            scratch.write_bytes(content)
        for path in earlier:
            path.unlink()

    def model(self) -> Any:
        """What plays the test set."""
        if self.function is None:
            return self.result
        try:
            return pickle.loads(self.result.read_bytes())
        except Exception as error:  # Whatever the code in it raises.
            raise ValueError(
                f"{self.result} cannot be loaded ({type(error).__name__}: {error}). Use the code and the "
                "libraries that it was trained with, or delete it to train that run again."
            ) from error

    def _checkpoints(self) -> dict[int, Path]:
        """By their steps. A cloud drive's second copy has another name, and is left alone."""
        found = (re.fullmatch(r"checkpoint-(\d+)\.zip", each.name) for each in self.folder.glob("*.zip"))
        return {int(each[1]): self.folder / each[0] for each in found if each}


def _check_whole(path: Path) -> None:
    cure = "Copy it again, or delete it to train that run again."
    if path.suffix == ".zip":
        read_archive(path, cure)
        return
    try:
        for _ in pickletools.genops(path.read_bytes()):
            pass
    except ValueError as error:
        raise ValueError(f"{path} is cut short or damaged ({error}). {cure}") from error
