"""Measure the anchors of suite-v1. It prints the lines of REWARDS_V1, and writes what the tests check.

python benchmarks/anchors.py [TEST_SET ...]
"""

import json
import sys
from pathlib import Path

from star_env.common.atomic import write_json
from star_env.evaluation import score_slots
from star_env.evaluation.suite.versions import OPEN, STOCK, SUITES, SuiteTask

RECORD = Path(__file__).parents[1] / "tests" / "data" / "anchors.json"
FEW_SLOTS = 8


def measure(task: SuiteTask) -> dict[str, dict[str, float]]:
    """For each anchor: its mean, and its mean on the first few slots, or on the first episode."""
    methods = list(dict.fromkeys(task.anchors))
    rows = score_slots(methods, task.test_set, slots=task.slots, add_joint=False, out="results/anchors")
    if (rows["status"] == "failed").any():
        raise SystemExit(f"An anchor failed on {task.test_set}.")
    first = rows[rows["episode"] < (1 if rows["step"].any() else FEW_SLOTS)]
    return {
        name: {
            "mean": rows.loc[rows["method"] == name, "reward"].mean(),
            "first_slots": len(first) // len(methods),
            "first_mean": first.loc[first["method"] == name, "reward"].mean(),
        }
        for name in methods
    }


def main() -> None:
    record = json.loads(RECORD.read_text(encoding="utf-8")) if RECORD.exists() else {}
    for suite in (STOCK, OPEN):
        print(suite)
        for name, task in SUITES[suite].items():
            if name in (sys.argv[1:] or [name]):
                found = record.setdefault(suite, {})[name] = measure(task)
                write_json(RECORD, record)
                rewards = ", ".join(f"{found[each]['mean']:.4f}" for each in task.anchors)
                print(f'    "{name}": ({rewards}),', flush=True)


if __name__ == "__main__":
    main()
