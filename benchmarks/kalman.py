"""Tune the options of `kalman` on training seeds of the blind task: python benchmarks/kalman.py."""

from star_env.evaluation import TEST_SETS, Method, SlotSet, score_slots, summarise
from star_env.evaluation.reporting.report import terminal_table

DRAWS = ((0.0, 0.0), (0.3, 0.15), (0.3, 0.3), (0.5, 0.0), (0.5, 0.15), (0.5, 0.3), (0.7, 0.15))
"""For the SU and for the PU."""
FIRST_SEED, SLOTS = 100_000, 4096
"""Training seeds, beyond those that give the filter its statistics."""

if __name__ == "__main__":
    methods = [Method("kalman", f"{su}, {pu}", {"su_draw": su, "pu_draw": pu}) for su, pu in DRAWS]
    training = SlotSet(TEST_SETS["blind-v0"].keywords, SLOTS, FIRST_SEED)
    rows = score_slots([*methods, "joint@truth"], training, add_joint=False, workers=1)
    print(terminal_table(summarise(rows)))
