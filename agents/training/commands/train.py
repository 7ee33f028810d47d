"""The command line of star-train."""

import dataclasses
import json
import os
import shlex
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from star_env.commands.flags import Parser, add_scenario_flags, real_number, scenario_keywords, whole_number
from star_env.commands.typed import choice_of, choices_of, parse_value, split_label
from star_env.elementwise import ENV_ID
from star_env.evaluation.slot_sets import TEST_SETS
from star_env.files.containers import files_of
from star_env.scenario import KEYWORDS

from ..ranges import Ranges, parse_ranges
from ..runs.curves import plot_curves
from ..runs.folder import RunFolder, seed_folders
from ..runs.loop import resume, train
from ..runs.validation import standing
from ..settings import POLICIES, Settings
from ..studies.seeds import resume_seeds, train_seeds
from . import suite

EXAMPLES = """examples:
  star-train --algo td3 --out runs/td3
  star-train --algo gradient --surface coupled --n-elements 64 --out runs/coupled
  star-train --algo td3 --init runs/coupled --surface coupled     # SB3 goes on from that actor
  star-train --algo ppo --policy elementwise                      # a stock network, one element a step
  star-train --algo sac --policy mlp --env StarCR-Static-v0 --set net_arch=[400,300] --set tau=0.001
  star-train --algo gradient --test-set high-snr-v0               # its scenario, on training seeds
  star-train --channels my_channels.mat --scenario lab.toml
  star-train --algo gradient --vary n_elements=16:64 --vary surface=independent,coupled
  star-train --algo ddpg --seeds 0 1 2 --out runs/ddpg
  star-train --resume runs/td3
subcommands, each with its own --help:
  star-train curves runs/td3 runs/ddpg    their learning curves in one figure
  star-train suite                        stock algorithms, or yours, on six tasks with three seeds
"""
_FIXED = "--resume can change only --steps and --device."
_FLAGS = [field for field in dataclasses.fields(Settings) if field.metadata]
_READERS: dict[type, Any] = {int: whole_number, float: real_number, str: str}


def main(arguments: Sequence[str]) -> None:
    """Run star-train with these arguments."""
    if arguments and arguments[0] == "curves":
        _curves(arguments[1:])
    elif arguments and arguments[0] == "suite":
        suite.main(arguments[1:])
    else:
        _train(arguments)


def _curves(arguments: Sequence[str]) -> None:
    parser = Parser(prog="star-train curves", description="Lay the learning curves of runs over each other.")
    parser.add_argument("runs", nargs="+", metavar="[LABEL=]FOLDER", help="a run, or a set from --seeds")
    parser.add_argument(
        "--out", default="curves.png", metavar="FILE", help="a .png or .pdf (default curves.png)"
    )
    parser.add_argument("--x", default="steps", help="steps or seconds (default steps)")
    parsed = parser.parse(arguments)
    plot_curves({label or path: path for label, path in map(split_label, parsed.runs)}, parsed.out, parsed.x)
    print(f"The figure is {parsed.out}.")


def _parser() -> Parser:
    parser = Parser(
        prog="star-train", description="Train an agent, and keep its best checkpoint.", epilog=EXAMPLES
    )
    parser.add_argument("--out", metavar="FOLDER", help="a new folder for the run (default runs/ALGO-TIME)")
    parser.add_argument(
        "--resume", metavar="FOLDER", nargs="?", const="", help="go on with this run, or that of --out"
    )
    parser.add_argument(
        "--test-set",
        type=choice_of(TEST_SETS),
        metavar="NAME",
        help=f"train on this test set's scenario, never on its slots: one of {', '.join(TEST_SETS)}",
    )
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    parser.add_argument(
        "--seeds", nargs="+", type=whole_number, metavar="N", help="a run for each, in parallel"
    )
    parser.add_argument("--workers", type=whole_number, metavar="N", help="with --seeds: how many at once")
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=LOW:HIGH",
        help="or KEY=a,b,c: draw this scenario keyword anew all the time; may be repeated",
    )
    group = parser.add_argument_group(
        "training", "Those without a default are tuned for each algorithm and policy."
    )
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=X",
        help="any other argument of the SB3 algorithm or its policy, such as tau=0.001; may be repeated",
    )
    for field in _FLAGS:
        text = field.metadata["help"] + ("" if field.default is None else f" (default {field.default})")
        group.add_argument(
            f"--{field.name.replace('_', '-')}", type=_READERS[field.metadata["type"]], metavar="X", help=text
        )
    add_scenario_flags(parser)
    return parser


def _train(arguments: Sequence[str]) -> None:
    parser = _parser()
    parsed = parser.parse(arguments)
    given = {field.name: getattr(parsed, field.name) for field in _FLAGS}
    given = {name: value for name, value in given.items() if value is not None}
    if parsed.set:
        given["arguments"] = dict(map(_argument, parsed.set))
    if parsed.env == ENV_ID or ("sweeps" in given and parsed.resume is None):
        if str(given.get("policy", "mlp")).lower() not in ("mlp", "mlppolicy", "elementwise"):
            parser.error(f"an element a step is for a stock network; got --policy {given['policy']}.")
        given["policy"] = "elementwise"
    if parsed.test_set and parsed.env not in (None, ENV_ID):
        parser.error("give --test-set or --env, not both.")
    presets = TEST_SETS[parsed.test_set].keywords if parsed.test_set else None
    ranges, progress = parse_ranges(parsed.vary), not parsed.quiet
    keywords = scenario_keywords(parsed, presets, ranges)
    if parsed.seeds and "seed" in given:
        parser.error("give --seed or --seeds, not both.")
    if parsed.resume is None:
        settings = Settings(**given)
        out = parsed.out or f"runs/{settings.algo}-{time.strftime('%Y%m%d-%H%M%S')}"
        shared: dict[str, Any] = {
            "progress": progress,
            "command": shlex.join(["star-train", *arguments]),
            "ranges": ranges,
        }
        if parsed.seeds:
            agents = train_seeds(out, parsed.seeds, settings, keywords, workers=parsed.workers, **shared)
        else:
            agents = [train(out, settings, keywords, **shared)]
    else:
        if not (out := parsed.resume or parsed.out):
            parser.error("--resume needs a run folder.")
        changed, folders = {name: given.pop(name, None) for name in ("steps", "device")}, seed_folders(out)
        if parsed.seeds and {f"seed-{seed}" for seed in parsed.seeds} != {each.name for each in folders}:
            raise ValueError(f"{out} has other seeds than {parsed.seeds}. {_FIXED}")
        has_own_inits = folders and "init" in given and seed_folders(given["init"])
        for folder in folders or [Path(out)]:
            own = {"init": str(Path(given["init"], folder.name))} if has_own_inits else {}
            _check_same_run(str(folder), given | own, keywords, ranges)
        if folders:
            agents = resume_seeds(out, workers=parsed.workers, progress=progress, **changed)
        else:
            agents = [resume(out, progress=progress, **changed)]
    for agent in agents:
        best = agent.about["best"]
        unit = agent.about.get("unit", "bit/s/Hz")
        ran = Settings(**agent.about["settings"])
        which = f" of seed {ran.seed}" if len(agents) > 1 else ""
        after = f"after {best['steps']:,} {POLICIES[ran.policy].step}s"
        print(f"Best agent{which}, {after}: in validation {standing(best, unit)}.")
    scenario = _scenario_flags(shlex.split(agents[0].about["command"] or ""))
    scope = ["suite"] if seed_folders(out) else scenario
    print(f"Score it with: {shlex.join(['star-evaluate', *scope, '--methods', str(out)])}")


def _argument(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    if not value:
        raise ValueError(f"--set takes NAME=VALUE, such as net_arch=[400,300]; got {text!r}.")
    return name.strip().replace("-", "_"), parse_value(value)


def _scenario_flags(words: Sequence[str]) -> list[str]:
    """Those words of a command that state its scenario. Channels that it trained on are no test."""
    kept, name = [], ""
    for word in words:
        if word.startswith("--"):
            name = word[2:].partition("=")[0].replace("-", "_")
            kept += ["--channels", "TEST_FILE"] if name == "channels" else []
        if name != "channels" and name in (*KEYWORDS, "env", "scenario", "test_set"):
            kept.append(word)
    return kept


def _check_same_run(
    out: str, given: dict[str, Any], keywords: dict[str, Any], ranges: dict[str, Any]
) -> None:
    """The first command may be repeated with --resume added, but not changed."""
    record = RunFolder(out).record()
    recorded = Settings.recorded(record["settings"])
    wanted = dataclasses.replace(recorded, **given)
    changes = {name: (getattr(recorded, name), getattr(wanted, name)) for name in given}
    for name, value in keywords.items():
        had = record["scenario"].get(name)
        changes[name] = _comparable(name, had), _comparable(name, value)
    if ranges:
        changes["ranges"] = record.get("ranges"), json.loads(json.dumps(Ranges(ranges).record))
    for name, (had, value) in changes.items():
        if had != value:
            raise ValueError(f"{out} has {name}={had!r}; got {value!r}. {_FIXED}")


def _comparable(name: str, value: Any) -> Any:
    """A keyword's value as run.json would hold it."""
    if name == "channels":
        return [os.path.abspath(each) for each in files_of(value)]
    value = KEYWORDS[name].default if value is None else value
    value = value.lower() if isinstance(value, str) and value.lower() in choices_of(name) else value
    return json.loads(json.dumps(value))
