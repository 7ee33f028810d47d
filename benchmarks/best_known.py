"""`joint` with three seeds, as a share of the best known values.

Those of tests/data/strong_signals.npz are a separate implementation's. At N = 1,024 there are none, so two
far longer runs stand in.
"""

from pathlib import Path
from typing import Any

import numpy as np

from star_baselines import solve
from star_env import Problem, StarCRVectorEnv
from star_env.evaluation.slot_sets import VALIDATION_SEED

SEEDS = range(3)
LONG_RUNS: list[dict[str, Any]] = [
    {"seed": 11, "restarts": 10, "iterations": 200},
    {"seed": 12, "restarts": 4, "iterations": 1500},
]


def report(name: str, problems: list[Problem], known: np.ndarray, **model: Any) -> None:
    values = np.array([[solve(each, seed=seed, **model).value for each in problems] for seed in SEEDS])
    mean, worst = (values.sum(axis=1) / known.sum()).min(), (values / known).min()
    apart = (1.0 - values.min(axis=0) / values.max(axis=0)).max()
    print(f"{name:14} {mean:10.2%} {worst:11.2%} {apart:12.2%}", flush=True)


def main() -> None:
    print(f"{'':14} {'worst mean':>10} {'worst slot':>11} {'seeds apart':>12}")
    groups: dict[str, dict[str, np.ndarray]] = {}
    with np.load(Path(__file__).parents[1] / "tests" / "data" / "strong_signals.npz") as file:
        for key in file.files:
            groups.setdefault(key.split(".")[0], {})[key.split(".")[1]] = file[key]
    for name, fields in groups.items():
        known, _ = fields.pop("value"), fields.pop("coefficients")
        model = {key: str(fields.pop(key)) for key in ("surface", "objective")}
        slots = [{key: each[index] for key, each in fields.items()} for index in range(len(known))]
        report(name, [Problem(**each) for each in slots], known, **model)
    envs = StarCRVectorEnv(8, n_elements=1024)
    envs.reset(seed=VALIDATION_SEED + 10**7)
    longer = [max(solve(each, **options).value for options in LONG_RUNS) for each in envs.problems]
    report("N = 1,024", list(envs.problems), np.array(longer))


if __name__ == "__main__":
    main()
