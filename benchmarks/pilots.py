"""The agents that act on pilots against their baselines, and against `joint` on their own estimates.

python benchmarks/pilots.py [pilots] [plain-pilots] [blind]
"""

import argparse
from typing import Any

import numpy as np

import star_agents
import star_baselines
from star_env.evaluation import Method, score_slots, summarise
from star_env.evaluation.reporting.intervals import ratio_interval
from star_env.evaluation.reporting.report import terminal_table
from star_env.problems.problem import problems_in

JIANG = {"observation": "pilots", "pilot_patterns": 10, "pilot_power_dbm": 19.77, "control": "joint"}
TASKS: dict[str, tuple[str, dict[str, Any], str]] = {
    "pilots": ("pilots-v0", {}, "joint"),
    "plain-pilots": ("plain-ris-v0", JIANG, "joint"),
    "blind": ("blind-v0", {}, "kalman"),
}
"""For each agent: its test set, further keywords, and the best baseline."""
ON_ESTIMATE = "joint on its estimate"


class JointOnEstimate:
    """A shipped agent with the optimiser in place of its actor."""

    def __init__(self, name: str) -> None:
        self.network: Any = star_agents.load(name).network

    def predict(self, observation: np.ndarray, state: Any = None) -> tuple[np.ndarray, Any]:
        (slots, state), layout = self.network.estimate(observation[None], state), self.network.actions
        (problem,) = problems_in(slots, layout.sizes)
        best = star_baselines.solve(problem, surface=layout.surface.name, seed=0)
        return layout.action_for(problem, best.coefficients, best.beamformers), state


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("agents", nargs="*", default=list(TASKS), help="of " + ", ".join(TASKS))
    names = parser.parse_args().agents
    if unknown := set(names) - set(TASKS):
        parser.error(f"no such agent: {', '.join(unknown)}.")
    for name in names:
        test_set, keywords, baseline = TASKS[name]
        methods = ["random", baseline, Method(JointOnEstimate(name), ON_ESTIMATE), name]
        rows = score_slots(methods, test_set, workers=1, **keywords)
        print(terminal_table(summarise(rows)))
        totals = rows.groupby(["method", "episode"])["reward"].sum()
        for other in (baseline, ON_ESTIMATE):
            share, low, high = ratio_interval(totals[name].to_numpy(), totals[other].to_numpy())
            print(f"{name} earns {share:.1%} of {other}; paired, {low:.1%} to {high:.1%}.", flush=True)


if __name__ == "__main__":
    main()
