"""The command line of star-evaluate, with its subcommands."""

import argparse
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import pandas as pd

from star_env.channels.recording import file_arguments
from star_env.common import plugins
from star_env.common.checks import check_choice
from star_env.elementwise import ENV_ID as ELEMENTWISE_ID
from star_env.evaluation.demonstrations import export_minari
from star_env.evaluation.experiments.paper import FULL_SLOTS, QUICK_SLOTS, reproduce_paper
from star_env.evaluation.experiments.tradeoff import SLOTS, VARIED, trade_off
from star_env.evaluation.players.methods import Method
from star_env.evaluation.reporting.report import terminal_table, write_report
from star_env.evaluation.running.runner import score_slots
from star_env.evaluation.slot_sets import TEST_SETS
from star_env.evaluation.suite import SUITE_NAME, SUITES, score_suite, write_suite
from star_env.evaluation.suite.entries import ForTask
from star_env.tasks import ENVIRONMENTS
from star_env.tasks.short import SHORT_FORMS

from .flags import Parser, add_scenario_flags, choice_of, parse_sweeps, scenario_keywords, whole_number
from .inspection import describe_reading, holds_our_names, list_variables
from .typed import split_label

EXAMPLES = """examples:
  star-evaluate --methods none random gradient-independent joint
  star-evaluate --methods runs/td3 mine=my_module:choose model.zip --slots 200
  star-evaluate --methods bcd joint --sweep n_elements=20,40,80 --sweep surface=independent,coupled
  star-evaluate --channels my_channels.mat --power-dbm 20
  star-evaluate --env my_module:make --methods runs/mine random joint
  star-evaluate --methods bcd --scheduler tcp://127.0.0.1:8786

subcommands, each with its own --help:
  star-evaluate inspect FILE        a channel file's variables, and how they are read
  star-evaluate suite --methods runs/mine    one score over many tasks
  star-evaluate paper --quick       the seven result figures of the paper
  star-evaluate tradeoff            sum rate against lowest rate, for the three protocols
  star-evaluate export star/joint-v0    oracle demonstrations, as a Minari dataset
"""


def main(arguments: Sequence[str]) -> None:
    """Run star-evaluate with these arguments."""
    subcommands: dict[str, Callable[[Sequence[str]], None]] = {
        "inspect": _inspect,
        "paper": _paper,
        "suite": _suite,
        "tradeoff": _tradeoff,
        "export": _export,
    }
    if arguments and arguments[0] in subcommands:
        subcommands[arguments[0]](arguments[1:])
    else:
        _score(arguments)


def add_run_flags(parser: argparse.ArgumentParser, out: str) -> None:
    """Add the flags that say where results go, and who works them out."""
    parser.add_argument("--out", metavar="FOLDER", help=f"for results (default {out})")
    parser.add_argument(
        "--workers", type=whole_number, metavar="N", help="local processes (default: one for each core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the jobs to this Dask scheduler")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def run_options(parsed: argparse.Namespace) -> dict[str, Any]:
    """The last three of those flags, as arguments."""
    return {"workers": parsed.workers, "scheduler": parsed.scheduler, "progress": not parsed.quiet}


def add_sweep_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say which slots and points are scored."""
    parser.add_argument(
        "--slots",
        type=whole_number,
        metavar="N",
        help="the first N test slots, or whole episodes (default: all)",
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=a,b,c",
        help="score at each value, or over KEY=first:step:last; may be repeated",
    )


def add_environment_flags(parser: argparse.ArgumentParser) -> None:
    """The scenario's flags, with an `--env` that may be the user's own. The parser must resolve conflicts."""
    add_scenario_flags(parser)
    ids = [name for name in gym.registry if name.startswith("Star") and name not in SHORT_FORMS]
    parser.add_argument(
        "--env",
        type=lambda text: text if ":" in text or text in gym.registry else choice_of(ids)(text),
        metavar="ID",
        help=f"one of {', '.join(ids)}; or your own, as module:function or module:ID, which is given any "
        "scenario flags as keywords",
    )


def own_environment(parser: argparse.ArgumentParser, parsed: argparse.Namespace) -> str | None:
    """`--env`, unless that is only a name for some keywords."""
    if parsed.env in (None, ELEMENTWISE_ID, *ENVIRONMENTS):
        return None
    if parsed.test_set:
        parser.error(f"give --test-set or --env {parsed.env}, not both.")
    return parsed.env


def _score(arguments: Sequence[str]) -> None:
    description = "Score methods on the same slots, with the environment's own reward."
    names = ", ".join(plugins.offered(plugins.METHODS_GROUP))
    parser = Parser(
        prog="star-evaluate", description=description, epilog=EXAMPLES, conflict_handler="resolve"
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        metavar="[LABEL=]METHOD",
        help="a run folder, an SB3 .zip (which runs pickled code), module:callable, or one of "
        f"{names}; NAME@truth sees the true channels (default: none random joint)",
    )
    parser.add_argument(
        "--test-set", type=choice_of(TEST_SETS), help=f"one of {', '.join(TEST_SETS)} (default default-v0)"
    )
    add_sweep_flags(parser)
    parser.add_argument(
        "--seed", type=whole_number, default=0, help="for the methods' randomness; the slots are fixed"
    )
    parser.add_argument("--no-joint", action="store_true", help="leave out the optimiser joint")
    parser.add_argument("--bound", action="store_true", help="add the proven upper bounds to the table")
    add_run_flags(parser, "results/TEST_SET")
    add_environment_flags(parser)
    parsed = parser.parse(arguments)
    own = own_environment(parser, parsed)
    test_set = own or parsed.test_set or "default-v0"
    out = parsed.out or f"results/{test_set.rpartition(':')[2]}"
    rows = score_slots(
        [method_from(each) for each in parsed.methods or ["none", "random", "joint"][bool(own) :]],
        test_set,
        slots=parsed.slots,
        seed=parsed.seed,
        sweep=parse_sweeps(parsed.sweep),
        out=out,
        bound=parsed.bound,
        add_joint=not parsed.no_joint,
        **run_options(parsed),
        **scenario_keywords(parsed),
    )
    summary = write_report(rows, out, shlex.join(["star-evaluate", *arguments]))
    print(terminal_table(summary))
    print(
        f"Means over {summary['slots'].max():,} slots, ± their 95% intervals. Tables and plots are in {out}."
    )
    report_trouble(rows)


def report_trouble(rows: pd.DataFrame) -> None:
    """Tell of solvers that failed or were inaccurate. `score_slots` warns of methods that failed."""
    troubled = rows[rows["status"].str.startswith("solver_")]
    for (name, status), own in troubled.groupby(["method", "status"], sort=False):
        print(f"note: {name} has status {status} on {len(own)} slots.", file=sys.stderr)


def method_from(text: str) -> Method:
    """[LABEL=]METHOD."""
    label, source = split_label(text)
    return Method(source, label)


def _suite(arguments: Sequence[str]) -> None:
    description = "Score methods, or sets of runs, on the tasks of a suite."
    parser = Parser(prog="star-evaluate suite", description=description)
    parser.add_argument(
        "--methods",
        nargs="+",
        required=True,
        metavar="[LABEL[@TASK]=]METHOD",
        help="methods or folders of runs; each plays the tasks that it fits, or its TASK, and several with "
        "one label and task count as runs",
    )
    parser.add_argument(
        "--suite",
        default=SUITE_NAME,
        type=choice_of(SUITES),
        metavar="NAME",
        help=f"one of {', '.join(SUITES)} (default {SUITE_NAME})",
    )
    parser.add_argument("--tasks", nargs="+", metavar="TASK", help="in suite-v1: only these test sets")
    parser.add_argument(
        "--slots",
        type=whole_number,
        metavar="N",
        help="for a quick look: N slots of each task, on which the baselines are scored anew",
    )
    add_run_flags(parser, "results/SUITE")
    parsed = parser.parse(arguments)
    entries: dict[str, list[Any]] = {}
    for label, source in map(split_label, parsed.methods):
        name, _, task = label.rpartition("@")
        if name and re.search(r"-v\d+$", task):
            entries.setdefault(name, []).append(
                ForTask(check_choice("task", task, SUITES[parsed.suite]), source)
            )
        else:
            entries.setdefault(label or source, []).append(source)
    out = parsed.out or f"results/{parsed.suite}"
    scores = score_suite(
        entries, suite=parsed.suite, tasks=parsed.tasks, slots=parsed.slots, out=out, **run_options(parsed)
    )
    print(write_suite(scores, out, shlex.join(["star-evaluate", "suite", *arguments])))
    print(f"The tables and each method's runs-by-tasks matrix are in {out}.")


def _inspect(arguments: Sequence[str]) -> None:
    description = "List a channel file's variables. With keys, or our own names, show how they are read."
    parser = Parser(prog="star-evaluate inspect", description=description)
    parser.add_argument("files", nargs="+", metavar="FILE", help="the channel files to describe")
    add_scenario_flags(parser)
    parsed = parser.parse(arguments)
    keywords = scenario_keywords(parsed)
    print(list_variables(parsed.files))
    if keywords.get("channel_keys") or holds_our_names(parsed.files):
        print(describe_reading(parsed.files, file_arguments(keywords)))
    else:
        print("To see how it is read, add --channel-keys sbs_ris=NAME ris_su=NAME ... and --su-side.")


def _paper(arguments: Sequence[str]) -> None:
    parser = Parser(prog="star-evaluate paper", description="Regenerate the paper's seven result figures.")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_SLOTS} slots a point, in a few minutes")
    parser.add_argument(
        "--slots", type=whole_number, metavar="N", help=f"slots a point (default {FULL_SLOTS})"
    )
    add_run_flags(parser, "results/paper")
    parsed = parser.parse(arguments)
    out = parsed.out or "results/paper"
    slots = (QUICK_SLOTS if parsed.quick else FULL_SLOTS) if parsed.slots is None else parsed.slots
    report_trouble(reproduce_paper(out, slots, **run_options(parsed)))
    print(f"The figures, as PNG and PDF, and the CSV behind each are in {out}.")


def _tradeoff(arguments: Sequence[str]) -> None:
    description = (
        "Plot the sum rate against the lowest rate for energy splitting, mode switching and time switching."
    )
    parser = Parser(prog="star-evaluate tradeoff", description=description)
    parser.add_argument(
        "--slots", type=whole_number, default=SLOTS, metavar="N", help=f"slots a point (default {SLOTS})"
    )
    add_run_flags(parser, "results/tradeoff")
    add_scenario_flags(parser)
    parsed = parser.parse(arguments)
    out = parsed.out or "results/tradeoff"
    trade_off(out, parsed.slots, **run_options(parsed), **scenario_keywords(parsed, without=VARIED))
    print(f"tradeoff.png, .pdf and .csv are in {out}.")


def _export(arguments: Sequence[str]) -> None:
    parser = Parser(
        prog="star-evaluate export", description="Record a method's episodes as a Minari dataset."
    )
    parser.add_argument("dataset_id", help="such as star/joint-v0; it is stored under MINARI_DATASETS_PATH")
    parser.add_argument("--method", default="joint", help="as for --methods (default joint)")
    parser.add_argument(
        "--episodes", type=whole_number, default=100, metavar="N", help="how many to record (default 100)"
    )
    parser.add_argument(
        "--seed", type=whole_number, default=0, help="episode i is seeded SEED + i (default 0)"
    )
    parser.add_argument("--quiet", action="store_true", help="no progress bar")
    add_scenario_flags(parser)
    parsed = parser.parse(arguments)
    dataset = export_minari(
        parsed.dataset_id,
        parsed.method,
        parsed.episodes,
        parsed.seed,
        progress=not parsed.quiet,
        **scenario_keywords(parsed),
    )
    print(f"{dataset.total_steps:,} steps. Load them with minari.load_dataset({parsed.dataset_id!r}).")
