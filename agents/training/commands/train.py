"""The command line of star-train."""

import dataclasses
import json
import os
import shlex
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from star_env.commands.flags import Parser, whole_number
from star_env.commands.typed import choices_of, split_label
from star_env.evaluation.slot_sets import SlotSet
from star_env.files.containers import files_of
from star_env.scenario import KEYWORDS

from ..ranges import Ranges, parse_ranges
from ..runs.curves import plot_curves
from ..runs.folder import RunFolder, seed_folders
from ..runs.loop import resume, train
from ..runs.validation import standing
from ..settings import POLICIES, Settings
from ..studies.seeds import resume_seeds, train_seeds
from . import study, suite
from .flags import add_training_flags, environment_from, settings_from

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
  star-train --algo ppo --env my_module:make                      # your own environment round ours
  star-train --resume runs/td3
subcommands, each with its own --help:
  star-train curves runs/td3 runs/ddpg    their learning curves in one figure
  star-train study --out runs/paper       a paper's learning curves, sweep and table
  star-train suite                        stock algorithms, or yours, on six tasks with three seeds
"""
_FIXED = "--resume can change only --steps and --device."


def main(arguments: Sequence[str]) -> None:
    """Run star-train with these arguments."""
    subcommands = {"curves": _curves, "study": study.main, "suite": suite.main}
    if arguments and arguments[0] in subcommands:
        subcommands[arguments[0]](arguments[1:])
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
        prog="star-train",
        description="Train an agent, and keep its best checkpoint.",
        epilog=EXAMPLES,
        conflict_handler="resolve",
    )
    parser.add_argument("--out", metavar="FOLDER", help="a new folder for the run (default runs/ALGO-TIME)")
    parser.add_argument(
        "--resume", metavar="FOLDER", nargs="?", const="", help="go on with this run, or that of --out"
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
        help="draw a keyword at random from this range, or from KEY=a,b,c; may be repeated",
    )
    add_training_flags(parser)
    return parser


def _train(arguments: Sequence[str]) -> None:
    parser = _parser()
    parsed = parser.parse(arguments)
    given, ranges, progress = settings_from(parser, parsed), parse_ranges(parsed.vary), not parsed.quiet
    chosen = environment_from(parser, parsed, ranges)
    keywords = chosen if chosen.env else chosen.keywords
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
            _check_same_run(str(folder), given | own, chosen, ranges)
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
    is_suite = seed_folders(out) and "env" not in RunFolder(seed_folders(out)[0]).record()
    scope, scored = (["suite"], [Path(out)]) if is_suite else (scenario, seed_folders(out) or [Path(out)])
    print(f"Score it with: {shlex.join(['star-evaluate', *scope, '--methods', *map(str, scored)])}")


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


def _check_same_run(out: str, given: dict[str, Any], chosen: SlotSet, ranges: dict[str, Any]) -> None:
    """The first command may be repeated with --resume added, but not changed."""
    record = RunFolder(out).record()
    recorded = Settings.recorded(record["settings"])
    wanted = dataclasses.replace(recorded, **given)
    changes = {name: (getattr(recorded, name), getattr(wanted, name)) for name in given}
    own = record.get("env", {"keywords": record["scenario"]})
    changes["env"] = own.get("name"), chosen.env or own.get("name")
    for name, value in chosen.keywords.items():
        had = (own["keywords"] or {}).get(name)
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
