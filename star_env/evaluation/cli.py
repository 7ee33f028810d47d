"""The command line of star-evaluate, with its subcommands `paper` and `export`."""

import argparse
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..commandline import Parser, add_scenario_flags, parse_value, scenario_keywords
from .demonstrations import export_minari
from .methods import NAMES, Method
from .paper import FULL_SLOTS, QUICK_SLOTS, reproduce_paper
from .report import terminal_table, write_report
from .runner import score_slots
from .slot_sets import TEST_SETS

EXAMPLES = """examples:
  star-evaluate --methods none random gradient-independent joint
  star-evaluate --methods runs/td3 mine=my_module:choose model.zip --slots 200
  star-evaluate --methods bcd joint --sweep n_elements=20,40,80 --sweep surface=independent,coupled
  star-evaluate --channels my_channels.mat --power-dbm 20
  star-evaluate --methods bcd --scheduler tcp://127.0.0.1:8786

subcommands, each with its own --help:
  star-evaluate paper --quick       the seven result figures of the paper
  star-evaluate export star/joint-v0    oracle demonstrations, as a Minari dataset
"""


def main(arguments: Sequence[str]) -> None:
    subcommand = {"paper": _paper, "export": _export}.get(arguments[0] if arguments else "")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"note: {message}", file=sys.stderr)
        if subcommand:
            subcommand(arguments[1:])
        else:
            _score(arguments)


def _add_run_flags(parser: argparse.ArgumentParser, out: str) -> None:
    parser.add_argument(
        "--out", metavar="FOLDER", help=f"for results, which a later run reuses (default {out})"
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one for each core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the jobs to this Dask scheduler")
    parser.add_argument("--quiet", action="store_true", help="no progress bar")


def _run_options(parsed: argparse.Namespace) -> dict[str, Any]:
    return {"workers": parsed.workers, "scheduler": parsed.scheduler, "progress": not parsed.quiet}


def _score(arguments: Sequence[str]) -> None:
    description = "Score methods on the same slots, with the environment's own reward."
    parser = Parser(prog="star-evaluate", description=description, epilog=EXAMPLES)
    parser.add_argument(
        "--methods",
        nargs="+",
        default=["none", "random", "joint"],
        metavar="[LABEL=]METHOD",
        help=f"a run folder, an SB3 .zip (which runs pickled code), module:callable, or {', '.join(NAMES)}",
    )
    parser.add_argument("--test-set", default="default-v0", choices=TEST_SETS, help="default: default-v0")
    parser.add_argument("--slots", type=int, metavar="N", help="its first N slots (default: all)")
    parser.add_argument("--sweep", action="append", default=[], metavar="KEY=a,b,c", help="may be repeated")
    parser.add_argument(
        "--seed", type=int, default=0, help="for the methods' randomness; the slots are fixed"
    )
    parser.add_argument("--no-joint", action="store_true", help="do not add joint as the yardstick")
    _add_run_flags(parser, "results/TEST_SET")
    add_scenario_flags(parser)
    parsed = parser.parse(arguments)
    out = parsed.out or f"results/{parsed.test_set}"
    rows = score_slots(
        [_method(each) for each in parsed.methods],
        parsed.test_set,
        slots=parsed.slots,
        seed=parsed.seed,
        sweep=dict(map(_sweep, parsed.sweep)),
        out=out,
        add_joint=not parsed.no_joint,
        **_run_options(parsed),
        **scenario_keywords(parsed),
    )
    summary = write_report(rows, out, shlex.join(["star-evaluate", *arguments]))
    print(terminal_table(summary))
    print(
        f"Means over {summary['slots'].max():,} slots, ± their 95% intervals. Tables and plots are in {out}."
    )
    report_trouble(rows)


def report_trouble(rows: pd.DataFrame) -> None:
    troubled = rows[rows["status"].str.contains("failed|inaccurate")]
    for (name, status), own in troubled.groupby(["method", "status"], sort=False):
        detail = f", and earned 0 there. First: {own['error'].iloc[0]}" if status == "failed" else "."
        print(f"note: {name} has status {status} on {len(own)} slots{detail}", file=sys.stderr)


def _method(text: str) -> Method:
    labelled = re.fullmatch(r"([^=/\\]+)=(.+)", text)
    return Method(labelled[2], labelled[1]) if labelled else Method(text)


def _sweep(text: str) -> tuple[str, list[Any]]:
    key, _, values = text.partition("=")
    if not values:
        raise ValueError(f"--sweep takes KEY=a,b,c; got {text!r}.")
    outside_brackets = r",(?![^\[(]*[\])])"
    return key.replace("-", "_"), [parse_value(value.strip()) for value in re.split(outside_brackets, values)]


def _paper(arguments: Sequence[str]) -> None:
    parser = Parser(prog="star-evaluate paper", description="Regenerate the paper's seven result figures.")
    parser.add_argument("--quick", action="store_true", help=f"{QUICK_SLOTS} slots a point, in a few minutes")
    parser.add_argument("--slots", type=int, metavar="N", help=f"slots a point (default {FULL_SLOTS})")
    _add_run_flags(parser, "results/paper")
    parsed = parser.parse(arguments)
    out = parsed.out or "results/paper"
    slots = (QUICK_SLOTS if parsed.quick else FULL_SLOTS) if parsed.slots is None else parsed.slots
    report_trouble(reproduce_paper(out, slots, **_run_options(parsed)))
    print(f"The figures, as PNG and PDF, and the CSV behind each are in {out}.")


def _export(arguments: Sequence[str]) -> None:
    parser = Parser(
        prog="star-evaluate export", description="Record a method's episodes as a Minari dataset."
    )
    parser.add_argument("dataset_id", help="such as star/joint-v0; it is stored under MINARI_DATASETS_PATH")
    parser.add_argument("--method", default="joint", help="as for --methods (default joint)")
    parser.add_argument("--episodes", type=int, default=100, metavar="N", help="default 100")
    parser.add_argument("--seed", type=int, default=0, help="episode i is seeded SEED + i (default 0)")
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
