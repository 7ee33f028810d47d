"""The reward on hard slots, against the best of many solves of the same slot.

python benchmarks/optimum.py [OBJECTIVE ...] [--slots COUNT]

A slot is solved again with its SUs in another order, their antennas in another basis, and its limits a
little tighter. None of that can raise the optimum, and all of it changes where the solve starts.
"""

import argparse

import joblib
import numpy as np
from scipy.stats import unitary_group

from star_baselines import solve
from star_env import OBJECTIVES, Problem

RESTATEMENTS = 6


def hard_slot(rng: np.random.Generator) -> Problem:
    """2 to 8 SUs and antennas, up to 2 PUs, SNRs up to 60 dB, and weights over up to three decades."""

    def rayleigh(*shape: int) -> np.ndarray:
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)

    n_su, antennas, n_pu, su_antennas, pu_antennas = rng.integers([2, 2, 0, 1, 1], [9, 9, 3, 3, 3]).tolist()
    su = rayleigh(n_su, su_antennas, antennas) * 10 ** rng.uniform(0, 3)
    pu = rayleigh(n_pu, pu_antennas, antennas) * 10 ** rng.uniform(-0.5, 1.5)
    return Problem(
        sbs_su=su,
        sbs_pu=pu,
        sbs_ris=np.zeros((1, antennas)),
        ris_su=np.zeros((*su.shape[:2], 1)),
        ris_pu=np.zeros((*pu.shape[:2], 1)),
        su_side=np.ones(n_su, int),
        pu_side=np.ones(n_pu, int),
        noise_w=1.0,
        it_limit_w=np.ones(n_pu),
        power_w=1.0,
        su_weight=10 ** (rng.uniform(-1, 0, n_su) * rng.choice([0, 1, 3])),
    )


def restated(problem: Problem, rng: np.random.Generator, share: float) -> Problem:
    order, (n_su, antennas, _) = rng.permutation(problem.sizes.n_su), problem.sbs_su.shape
    bases = unitary_group.rvs(antennas, n_su, rng) if antennas > 1 else np.ones((n_su, 1, 1))
    return problem.replace(
        sbs_su=bases @ problem.sbs_su[order],
        su_weight=problem.su_weight[order],
        power_w=share,
        it_limit_w=problem.it_limit_w * share,
    )


def share_of_best(objective: str, seed: int) -> float:
    rng = np.random.default_rng([18, seed])
    problem = hard_slot(rng)
    others = [restated(problem, rng, share) for share in np.linspace(1.0, 0.9, RESTATEMENTS)]
    values = [solve(each, "random", objective=objective).value for each in (problem, *others)]
    if objective == "min_power":  # From decibels to a ratio of powers, or of lowest rates.
        values = [10 ** (each / 10) if each >= 0 else 1 + each for each in values]
    return values[0] / max(values)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("objectives", nargs="*", default=list(OBJECTIVES))
    parser.add_argument("--slots", type=int, help="by default 3,000 for the sum rate, and 300 for the others")
    parsed = parser.parse_args()
    print(f"{'':20} {'slots':>5} {'mean':>8} {'worst slot':>11} {'below 99.5%':>12} {'below 99%':>10}")
    for name in parsed.objectives:
        count = parsed.slots or (3000 if name == "sum_rate" else 300)
        jobs = (joblib.delayed(share_of_best)(name, seed) for seed in range(count))
        shares = np.array(joblib.Parallel(-1)(jobs))
        short = f"{(shares < 0.995).sum():12} {(shares < 0.99).sum():10}"
        print(f"{name:20} {count:5} {shares.mean():8.2%} {shares.min():11.1%} {short}", flush=True)


if __name__ == "__main__":
    main()
