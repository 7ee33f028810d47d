"""Tune the one option of `kalman` on training seeds of the blind task: python benchmarks/kalman.py."""

from star_env.evaluation import TEST_SETS, Method, SlotSet, score_slots, summarise
from star_env.evaluation.report import terminal_table

DRAWS = (0.0, 0.1, 0.2, 0.3, 0.5)
FIRST_SEED, SLOTS = 100_000, 4096
"""Training seeds, beyond those that give the filter its statistics."""

if __name__ == "__main__":
    methods = [Method("kalman", f"draw={draw}", {"draw": draw}) for draw in DRAWS]
    training = SlotSet(TEST_SETS["blind-v0"].keywords, SLOTS, FIRST_SEED)
    rows = score_slots([*methods, "joint@truth"], training, add_joint=False, workers=1)
    print(terminal_table(summarise(rows)))
