"""A run's folder: its record, its checkpoint, its logs and its learning curve."""

import contextlib
import io
import os
import pickle
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import pandas as pd
import torch
from matplotlib.figure import Figure
from torch.utils.tensorboard import SummaryWriter

from star_env.common.atomic import atomic_path, check_folder, write_json, write_text
from star_env.common.checks import check_path
from star_env.common.locks import has_locks
from star_env.common.reading import naming, read_archive, read_record
from star_env.common.versions import check_format_version
from star_env.evaluation.reporting.plots import plain_label

from ..settings import Settings

FORMAT_VERSION, NEWEST_RECORD = 1, 2
"""Only the record of a run on a user's environment has version 2."""
STEPS_LABEL = "training steps"


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = check_path("out", path)

    def write_record(self, record: dict[str, Any]) -> None:
        write_json(self.path / "run.json", {"format_version": FORMAT_VERSION, **record})

    def check_unused(self) -> None:
        if self.path.exists() and (
            self.path.is_file() or any(each.name != ".lock" for each in self.path.iterdir())
        ):
            raise FileExistsError(
                f"{self.path} is in use. Go on with --resume {self.path}, or choose another --out."
            )
        check_folder("out", self.path)

    def record(self) -> dict[str, Any]:
        path = self.path / "run.json"
        if not path.is_file():
            raise FileNotFoundError(f"{self.path} is not a run folder: it has no run.json.")
        record = read_record(path, NEWEST_RECORD, ("settings", "scenario"), "Mend it, or copy it again.")
        with naming(path):
            Settings(**record["settings"])
        return record

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep a second process out. The system frees the lock when its holder dies."""
        self.path.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as stack:
            try:
                if has_locks(self.path):
                    stack.enter_context(filelock.FileLock(self.path / ".lock", timeout=0))
            except filelock.Timeout:
                raise OSError(f"Another process is training in {self.path}.") from None
            yield

    def save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Writing by itself, torch would report a full disk as an "unexpected pos".
        torch.save({"format_version": FORMAT_VERSION, **checkpoint}, content := io.BytesIO())
        with atomic_path(self.path / "checkpoint.pt") as scratch:
            scratch.write_bytes(content.getbuffer())

    def load_checkpoint(self) -> dict[str, Any] | None:
        path = self.path / "checkpoint.pt"
        if not path.exists():
            return None
        cure = "Copy it again, or start a new run from the best agent, with --init."
        try:
            checkpoint = torch.load(io.BytesIO(read_archive(path, cure)), "cpu", weights_only=True)
        except (RuntimeError, pickle.UnpicklingError):
            checkpoint = None
        if not isinstance(checkpoint, dict) or "format_version" not in checkpoint:
            raise ValueError(f"{path} is damaged, or is no checkpoint of star-train. {cure}")
        check_format_version(path, checkpoint["format_version"], FORMAT_VERSION)
        return checkpoint

    def log(
        self, history: list[dict[str, float]], title: str, cost_limit: float | None, caption: str = "reward"
    ) -> None:
        """Write the CSV and the curve anew from the whole history, and its last line to TensorBoard."""
        table = pd.DataFrame(history)
        write_text(self.path / "progress.csv", table.to_csv(index=False, lineterminator="\n"))
        with SummaryWriter(str(self.path / "tensorboard")) as writer:
            for name, value in history[-1].items():
                writer.add_scalar(name, value, history[-1]["steps"])
        with atomic_path(self.path / "learning_curve.png") as scratch:
            _learning_curve(table, title, cost_limit, caption).savefig(scratch, dpi=120)


def _learning_curve(table: pd.DataFrame, title: str, cost_limit: float | None, caption: str) -> Figure:
    costed = "validation_cost" in table
    figure = Figure(figsize=(10 if costed else 6, 3.8), layout="constrained")
    axes = figure.subplots(1, 1 + costed, squeeze=False)[0]
    for level in table["oracle_reward"].dropna().tail(1):
        axes[0].axhline(level, color="black", linestyle="--", label="joint (the optimiser)")
    axes[0].plot("steps", "validation_reward", "o-", data=table, label="validation")
    if "train_reward" in table:
        axes[0].plot("steps", "train_reward", ".:", data=table, label="training")
    axes[0].set(ylabel=plain_label(caption))
    if not (table.filter(like="_reward").min() < 0.0).any():
        axes[0].set_ylim(bottom=0.0)
    if costed:
        axes[1].plot("steps", "validation_cost", "o-", data=table, label="validation")
        if "train_cost" in table:
            axes[1].plot("steps", "train_cost", ".:", data=table, label="training")
        axes[1].set(ylabel="interference over the limit (multiples of it)")
        axes[1].set_yscale("symlog", linthresh=cost_limit or 0.1)
        if cost_limit is not None:
            axes[1].axhline(cost_limit, color="black", linestyle="--", label="bound on the mean")
    for each in axes:
        each.set(xlabel=STEPS_LABEL)
        each.grid(alpha=0.3)
        each.legend()
    figure.suptitle(title)
    return figure


def seed_folders(path: str | os.PathLike[str]) -> list[Path]:
    """The runs of a set, in the order of their seeds; none if `path` is not one. "seed-0 (1)" is a copy."""
    found = (each.parent for each in check_path("path", path).glob("seed-*/run.json"))
    runs = (each for each in found if re.fullmatch(r"seed-\d+", each.name))
    return sorted(runs, key=lambda each: (len(each.name), each.name))
