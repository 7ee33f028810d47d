"""The shipped schedulers beside their baselines, and beside themselves with their choice at 0.

python benchmarks/scheduling.py [budget] [queue] [sensing]
"""

import sys

from star_env.evaluation import Method, score_slots, summarise
from star_env.evaluation.reporting.report import terminal_table
from star_env.evaluation.reporting.summary import paired, ratio_interval

BASELINES = {
    "budget": ["price-rule", "clairvoyant"],
    "queue": ["max-weight", "earliest-deadline", "deadline-index"],
    "sensing": ["memoryless", "belief", "joint@truth"],
}


def main() -> None:
    for task in sys.argv[1:] or BASELINES:
        methods = [task, Method(task, "idle", {"scheduler": False}), *BASELINES[task], "random"]
        rows = score_slots(methods, f"{task}-v0", out=f"results/{task}-v0")
        print(terminal_table(summarise(rows)))
        for other in ("idle", "joint", *BASELINES[task]):
            own, theirs, _ = paired(*(rows[rows["method"] == name] for name in (task, other)))
            ratio, _, high = ratio_interval(own, theirs)
            print(f"{task} as % of {other}: {100 * ratio:.1f} ± {100 * (high - ratio):.1f}")


if __name__ == "__main__":
    main()
