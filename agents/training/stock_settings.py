"""The file of tuned settings: for each algorithm and task, the candidate that won, and on what."""

import json
import os
from pathlib import Path
from typing import Any

from star_env.common.atomic import write_json
from star_env.common.checks import check_keywords, check_path
from star_env.common.versions import check_format_version
from star_env.evaluation.suite.versions import STOCK, SUITES

from .stock import ALGORITHMS, candidates

FORMAT_VERSION = 1
SHIPPED_SETTINGS = Path(__file__).parents[1] / "zoo" / "stock.json"
Tuned = dict[str, dict[str, dict[str, Any]]]
"""By algorithm and test set: the `settings`, and the record of their tuning."""


def read_tuned(path: str | os.PathLike[str]) -> Tuned:
    """What a file holds."""
    file = check_path("settings", path)
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
        version = content["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{file} is not a file that star-train suite --tune wrote: {error!r}.") from error
    check_format_version(file, version, FORMAT_VERSION)
    tuned = content.get("tuned", {})
    check_keywords(tuned, ALGORITHMS, f"algorithm in {file}")
    for algorithm, tasks in tuned.items():
        check_keywords(tasks, SUITES[STOCK], f"task in {file}")
        for task, entry in tasks.items():
            if "settings" not in entry:
                raise ValueError(f"{file} has no settings for {algorithm} on {task}.")
            check_keywords(entry["settings"], candidates(algorithm, "")[0], f"setting of {algorithm}")
    return tuned


def write_tuned(path: str | os.PathLike[str], tuned: Tuned) -> None:
    """Write a file."""
    write_json(path, {"format_version": FORMAT_VERSION, "tuned": tuned})
