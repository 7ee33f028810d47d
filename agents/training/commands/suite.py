"""The command line of star-train suite."""

import shlex
from collections.abc import Sequence
from typing import Any

from star_env.commands.evaluate import add_run_flags, run_options
from star_env.commands.flags import Parser, whole_number
from star_env.commands.typed import choice_of
from star_env.evaluation import write_suite
from star_env.evaluation.reporting.report import as_text
from star_env.evaluation.suite.versions import STOCK, SUITES

from ..studies.seeds import SEEDS
from ..suite.grids import INTERVAL, STEPS, VALIDATION_SLOTS, train_suite, tune_suite
from ..suite.stock import ALGORITHMS, ROLLOUT
from .flags import add_algorithm_flags, algorithms_from

EXAMPLES = """examples:
  star-train suite                                   # five algorithms, six tasks, three seeds
  star-train suite --algos ppo mine=my_module:learn --tasks easy-v0 queue-v0
  star-train suite --scheduler tcp://127.0.0.1:8786
  star-train suite --tune --settings tuned.json      # then: star-train suite --settings tuned.json
After a kill, the same command goes on from the last checkpoints.
"""


def _parser() -> Parser:
    description = f"Train algorithms on the tasks of {STOCK}, and score them."
    parser = Parser(prog="star-train suite", description=description, epilog=EXAMPLES)
    count: dict[str, Any] = {"type": whole_number, "metavar": "N"}
    add_algorithm_flags(parser, ALGORITHMS, ALGORITHMS)
    parser.add_argument(
        "--tasks",
        nargs="+",
        type=choice_of(SUITES[STOCK]),
        metavar="TASK",
        help=f"any of {', '.join(SUITES[STOCK])} (default: all)",
    )
    parser.add_argument(
        "--steps", **count, default=STEPS, help=f"of each run: a multiple of {ROLLOUT} (default {STEPS})"
    )
    parser.add_argument(
        "--interval", **count, default=INTERVAL, help=f"steps between checkpoints (default {INTERVAL})"
    )
    parser.add_argument(
        "--tune", action="store_true", help="choose each algorithm's settings on validation slots instead"
    )
    parser.add_argument(
        "--settings",
        metavar="FILE",
        help="tuned settings to read (default: the package's), or with --tune to write (default "
        "OUT/settings.json)",
    )
    parser.add_argument(
        "--slots",
        **count,
        help=f"for a quick look: score N slots of each task; with --tune, N validation slots (default "
        f"{VALIDATION_SLOTS})",
    )
    add_run_flags(parser, f"runs/{STOCK}, or with --tune runs/{STOCK}-tuning")
    return parser


def main(arguments: Sequence[str]) -> None:
    """Run star-train suite with these arguments."""
    parser = _parser()
    parsed = parser.parse(arguments)
    algorithms = algorithms_from(parser, parsed)
    shared = ("tasks", "steps", "interval", "settings", "slots")
    options = run_options(parsed) | {name: getattr(parsed, name) for name in shared}
    if parsed.tune:
        if parsed.seeds:
            parser.error("--tune has a seed of its own, so it takes no --seeds.")
        table = tune_suite(parsed.out or f"runs/{STOCK}-tuning", list(algorithms.values()), **options)
        lines = [
            [x.algorithm, x.task, ", ".join(f"{k}={v}" for k, v in x.settings.items()), f"{x.reward:.3f}"]
            for x in table[table["chosen"]].itertuples()
        ]
        print(as_text([["algorithm", "task", "chosen", "validation reward"], *lines], 3))
        print(f"They are in {table.attrs['settings']}. Give that as --settings.")
        return
    out = parsed.out or f"runs/{STOCK}"
    scores = train_suite(out, algorithms, seeds=parsed.seeds or SEEDS, **options)
    print(write_suite(scores, out, shlex.join(["star-train", "suite", *arguments])))
    if untuned := scores.attrs["untuned"]:
        every = scores["task"].nunique()
        named = (x if len(tasks) == every else f"{x} on {', '.join(tasks)}" for x, tasks in untuned.items())
        print(f"With untuned settings: {'; '.join(named)}.")
    print(f"Each run had {parsed.steps:,} steps. The models, tables and profile.png are in {out}.")
