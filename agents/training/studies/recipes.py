"""A cell that keeps a pickled model and its recipe: a user's algorithm, or a stock one of the suite."""

import contextlib
import dataclasses
import functools
import json
import pickle
import pickletools
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from star_env.common.reading import read_archive, read_record
from star_env.common.versions import software_versions

from ..runs.loop import alone
from .cells import Files

FORMAT_VERSION = 1


class Recipe(NamedTuple):
    """All that a cell's result depends on. A user's function has its digest as `settings`."""

    algorithm: str
    settings: Mapping[str, Any]
    env_id: str | None
    seed: int
    steps: int
    interval: int


@dataclasses.dataclass
class RecipeCell:
    """A run whose recipe is checked before any of its folder is reused.

    Args:
        train: takes the last checkpoint or None, the steps done and those to reach. It returns the next, as
            "model", and any further files by name.
        result: the name of the file that the last interval writes.
    """

    folder: Path
    recipe: Recipe
    train: Callable[[bytes | None, int, int], dict[str, bytes]]
    result: str

    def __post_init__(self) -> None:
        self.steps, self.file = self.recipe.steps, self.folder / self.result

    def claim(self, stack: contextlib.ExitStack) -> int:
        path, cure = self.folder / "recipe.json", f"Copy it again, or delete {self.folder} to train it again."
        found = self._checkpoints() | ({self.steps: self.file} if self.file.exists() else {})
        if not found:
            return 0
        if not path.exists():
            raise ValueError(f"{path} is missing. {cure}")
        record = read_record(path, FORMAT_VERSION, ("settings",), cure)
        for name, value in self.recipe._asdict().items():
            if record.get(name) != value:
                is_edit = name == "settings" and "code" in value
                change = "other code" if is_edit else f"{name} {record.get(name)!r}, not {value!r}"
                raise ValueError(
                    f"{self.folder} was trained with {change}. Choose another folder, or delete that "
                    "algorithm's runs to train them again."
                )
        _check_whole(found[max(found)])
        return max(found)

    def job(self) -> Callable[[], tuple[int, Files]]:
        earlier = self._checkpoints()
        done = max(earlier, default=0)
        saved, stale = earlier[done].read_bytes() if done else None, [each.name for each in earlier.values()]
        return functools.partial(self._interval, saved, done, stale)

    def model(self) -> Any:
        """What plays the test set."""
        if self.file.suffix == ".zip":
            return self.file
        try:
            return pickle.loads(self.file.read_bytes())
        except Exception as error:  # Whatever the code in it raises.
            raise ValueError(
                f"{self.file} cannot be loaded ({type(error).__name__}: {error}). Use the code and the "
                "libraries that it was trained with, or delete it to train that run again."
            ) from error

    def _interval(self, saved: bytes | None, done: int, stale: list[str]) -> tuple[int, Files]:
        """A checkpoint's name says its steps, so one write is enough."""
        until = min(done + self.recipe.interval, self.steps)
        record = {"format_version": FORMAT_VERSION, **self.recipe._asdict(), "versions": software_versions()}
        files: Files = {} if done else {"recipe.json": (json.dumps(record, indent=2) + "\n").encode()}
        with alone(threads=1):
            files |= self.train(saved, done, until)
        files[self.result if until == self.steps else f"checkpoint-{until}.zip"] = files.pop("model")
        return until, files | dict.fromkeys(stale)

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
