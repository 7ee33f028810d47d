"""The command line of star-train study."""

import shlex
from collections.abc import Sequence

from star_env.commands.evaluate import add_run_flags, add_sweep_flags, method_from, run_options
from star_env.commands.flags import Parser
from star_env.commands.typed import parse_sweeps
from star_env.evaluation.reporting.report import terminal_table

from ..settings import ALGORITHMS
from ..studies.study import ALGOS, METHODS, SEEDS, study
from .flags import add_algorithm_flags, add_training_flags, algorithms_from, environment_from, settings_from

EXAMPLES = """examples:
  star-train study --algos ddpg td3 sac ppo --seeds 0 1 2 --sweep n_elements=16,32,64 --out runs/elements
  star-train study --policy mlp --env StarCR-Easy-v0 --set net_arch=[400,300] --set tau=0.001
  star-train study --algos ppo mine=my_module:learn --env my_module:make --methods random joint
After a kill, the same command goes on from the last checkpoints.
"""


def main(arguments: Sequence[str]) -> None:
    """Run star-train study with these arguments."""
    description = "Train an agent for each algorithm, seed and point, and draw a paper's figures and table."
    parser = Parser(
        prog="star-train study", description=description, epilog=EXAMPLES, conflict_handler="resolve"
    )
    add_algorithm_flags(parser, ALGORITHMS, ALGOS)
    add_sweep_flags(parser)
    parser.add_argument(
        "--methods",
        nargs="+",
        default=METHODS,
        metavar="[LABEL=]METHOD",
        help=f"the baselines, as for star-evaluate (default {' '.join(METHODS)})",
    )
    add_run_flags(parser, "runs/study")
    add_training_flags(parser, without=("algo", "seed"))
    parsed = parser.parse(arguments)
    out, sweep = parsed.out or "runs/study", parse_sweeps(parsed.sweep)
    summary = study(
        out,
        algorithms_from(parser, parsed),
        environment_from(parser, parsed, sweep),
        seeds=parsed.seeds or SEEDS,
        sweep=sweep,
        methods=[method_from(each) for each in parsed.methods],
        settings=settings_from(parser, parsed),
        slots=parsed.slots,
        command=shlex.join(["star-train", "study", *arguments]),
        **run_options(parsed),
    )
    print(terminal_table(summary), *summary.attrs["notes"], sep="\n")
    print(f"± is the 95% interval over seeds and test slots. The figures, tables and runs are in {out}.")
