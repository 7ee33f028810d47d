"""`joint` as a share of the best that it or two far longer runs find, on slots outside the test sets."""

from typing import Any

import joblib
import numpy as np

import star_baselines
import star_env
from star_env.evaluation import TEST_SETS
from star_env.evaluation.slot_sets import VALIDATION_SEED

LONG_RUNS: list[dict[str, Any]] = [
    {"seed": 1, "restarts": 10, "iterations": 200},
    {"seed": 2, "restarts": 4, "iterations": 1500},
]
SCENARIOS: dict[str, tuple[int, dict[str, Any]]] = {
    "default": (48, {}),
    "N = 16": (48, {"n_elements": 16}),
    "N = 128": (24, {"n_elements": 128}),
    "N = 256": (16, {"n_elements": 256}),
    "N = 1,024": (8, {"n_elements": 1024}),
    "IT limit -110 dBm": (32, {"it_limit_dbm": -110}),
    "IT limit -60 dBm": (32, {"it_limit_dbm": -60}),
    "high SNR": (24, dict(TEST_SETS["high-snr-v0"].keywords)),
    "many users": (24, dict(TEST_SETS["many-users-v0"].keywords)),
    "8 SUs": (12, {"n_su": 8}),
    "coupled": (32, {"surface": "coupled"}),
    "mode switching": (24, {"surface": "mode_switching"}),
}


def measure(name: str, slots: int, keywords: dict[str, Any]) -> str:
    envs = star_env.StarCRVectorEnv(slots, **keywords)
    envs.reset(seed=VALIDATION_SEED + 10**7)
    solutions = [
        [
            star_baselines.solve(problem, surface=envs.scenario.surface, **options)
            for options in ({}, *LONG_RUNS)
        ]
        for problem in envs.problems
    ]
    values = np.array([[each.value for each in row] for row in solutions])
    own, best = values[:, 0], values.max(axis=1)
    converged = np.mean([row[0].status == "converged" for row in solutions])
    return f"{name:20} {slots:5} {own.sum() / best.sum():8.2%} {(own / best).min():11.1%} {converged:10.0%}"


def main() -> None:
    print(f"{'':20} {'slots':>5} {'mean':>8} {'worst slot':>11} {'converged':>10}")
    jobs = (joblib.delayed(measure)(name, *scenario) for name, scenario in SCENARIOS.items())
    for line in joblib.Parallel(-1, return_as="generator")(jobs):
        print(line, flush=True)


if __name__ == "__main__":
    main()
