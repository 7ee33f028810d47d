"""What `su_pilot_noise` gives away on blind-v0, and whether the shipped agent profits from it.

python benchmarks/noise_entry.py
"""

from typing import Any

import numpy as np

import star_agents
from star_env import StarCREnv
from star_env.evaluation import TEST_SETS, Method, score_slots, summarise
from star_env.evaluation.reporting.report import terminal_table

TEST_SET, EPISODES, BINS = "blind-v0", 4096, 64


class FromTheEntryAlone:
    """For each range of the entry, the phases that suit the line of sight of the training SUs in it."""

    def __init__(self, env: StarCREnv) -> None:
        self.place, entries, paths = env.blueprint.observations.slices["su_pilot_noise"].start, [], []
        for seed in range(EPISODES):
            entries.append(env.reset(seed=seed)[0][self.place])
            paths.append(env.problem.ris_su[0, 0] * env.problem.sbs_ris[:, 0])
        self.edges, self.actions = np.quantile(entries, np.arange(1, BINS) / BINS), []
        for index in range(BINS):
            own = np.array(paths)[np.searchsorted(self.edges, entries) == index]
            phases = np.exp(-1j * np.angle(np.linalg.svd(own, full_matrices=False)[2][0]))
            self.actions.append(env.action_for(np.array([0 * phases, phases])))

    def predict(self, observation: np.ndarray) -> np.ndarray:
        return self.actions[np.searchsorted(self.edges, observation[self.place])]


class WithoutTheEntry:
    """The agent, shown the same measurements as if every SU had the same noise."""

    def __init__(self, env: StarCREnv, entry: float) -> None:
        self.agent, self.layout = star_agents.load("blind", env), env.blueprint.observations
        self.entry = entry

    def predict(self, observation: np.ndarray, state: Any = None) -> tuple[np.ndarray, Any]:
        parts = self.layout.split(shown := observation.copy())
        parts["su_gain"] += self.entry - parts["su_pilot_noise"][:, None]
        parts["su_pilot_noise"][:] = self.entry
        return self.agent.predict(shown, state)


def main() -> None:
    env = StarCREnv(**TEST_SETS[TEST_SET].keywords)
    alone = FromTheEntryAlone(env)
    without = WithoutTheEntry(env, alone.edges[BINS // 2])
    methods = ["random", Method(alone, "the entry alone"), "blind", Method(without, "blind without it")]
    print(terminal_table(summarise(score_slots(methods, TEST_SET, workers=1, add_joint=False))))


if __name__ == "__main__":
    main()
