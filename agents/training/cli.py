"""The command line of star-train."""

import dataclasses
import json
import os
import shlex
import time
from collections.abc import Sequence
from typing import Any

from star_env.commands.flags import Parser, add_scenario_flags, real_number, scenario_keywords, whole_number
from star_env.commands.typed import choices_of
from star_env.files.containers import files_of
from star_env.scenario import KEYWORDS

from .folder import RunFolder
from .loop import resume, train
from .settings import Settings

EXAMPLES = """examples:
  star-train --algo td3 --out runs/td3
  star-train --algo gradient --surface coupled --n-elements 64 --out runs/coupled
  star-train --algo td3 --init runs/coupled --surface coupled     # SB3 goes on from that actor
  star-train --algo ppo --policy mlp --env StarCR-Static-v0
  star-train --channels my_channels.mat --scenario lab.toml
  star-train --resume runs/td3
"""
_READERS: dict[type, Any] = {int: whole_number, float: real_number, str: str}


def main(arguments: Sequence[str]) -> None:
    parser = Parser(
        prog="star-train", description="Train an agent, and keep its best checkpoint.", epilog=EXAMPLES
    )
    parser.add_argument("--out", metavar="FOLDER", help="a new folder for the run (default runs/ALGO-TIME)")
    parser.add_argument(
        "--resume", metavar="FOLDER", nargs="?", const="", help="go on with this run, or that of --out"
    )
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    group = parser.add_argument_group(
        "training", "Those without a default are tuned for each algorithm and policy."
    )
    for field in dataclasses.fields(Settings):
        text = field.metadata["help"] + ("" if field.default is None else f" (default {field.default})")
        group.add_argument(
            f"--{field.name.replace('_', '-')}", type=_READERS[field.metadata["type"]], metavar="X", help=text
        )
    add_scenario_flags(parser)
    parsed = parser.parse(arguments)
    given = {field.name: getattr(parsed, field.name) for field in dataclasses.fields(Settings)}
    given = {name: value for name, value in given.items() if value is not None}
    keywords = scenario_keywords(parsed)

    if parsed.resume is None:
        settings = Settings(**given)
        out = parsed.out or f"runs/{settings.algo}-{time.strftime('%Y%m%d-%H%M%S')}"
        agent = train(
            out, settings, keywords, progress=not parsed.quiet, command=shlex.join(["star-train", *arguments])
        )
    else:
        out = parsed.resume or parsed.out
        if not out:
            parser.error("--resume needs a run folder.")
        steps = given.pop("steps", None)
        _check_same_run(out, given, keywords)
        agent = resume(out, steps=steps, progress=not parsed.quiet)
    best, unit = agent.about["best"], agent.about.get("unit", "bit/s/Hz")
    print(
        f"Best agent, after {best['steps']:,} slots: {best['validation_reward']:.3f} {unit} in validation, "
        f"{best['validation_share']:.1%} of joint.\nScore it with: star-evaluate --methods {out}"
    )


def _check_same_run(out: str, given: dict[str, Any], keywords: dict[str, Any]) -> None:
    """The first command may be repeated with --resume added, but not changed."""
    record = RunFolder(out).record()
    recorded = Settings(**record["settings"])
    wanted = dataclasses.replace(recorded, **given)
    changes = {name: (getattr(recorded, name), getattr(wanted, name)) for name in given}
    for name, value in keywords.items():
        had = record["scenario"].get(name)
        changes[name] = _comparable(name, had), _comparable(name, value)
    for name, (had, value) in changes.items():
        if had != value:
            raise ValueError(f"{out} has {name}={had!r}; got {value!r}. --resume can change only --steps.")


def _comparable(name: str, value: Any) -> Any:
    """A keyword's value as run.json would hold it."""
    if name == "channels":
        return [os.path.abspath(each) for each in files_of(value)]
    value = KEYWORDS[name].default if value is None else value
    value = value.lower() if isinstance(value, str) and value.lower() in choices_of(name) else value
    return json.loads(json.dumps(value))
