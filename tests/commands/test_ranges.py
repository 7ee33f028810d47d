"""The keywords of pilots, surfaces and PU activity, as typed after --vary."""

import numpy as np

from star_agents.training.ranges import Ranges, parse_ranges
from star_env import StarCREnv


def test_what_is_drawn_from_the_typed_ranges_makes_a_scenario():
    typed = ["pilot-patterns=0:4", "pilot_power_dbm=-5:20", "scatter_paths=1:3", "pu_activity=always,markov"]
    ranges = Ranges(parse_ranges([*typed, "ris_positions_m=[(0,30)],[(0,30),(20,35)]"]))
    rng, seen = np.random.default_rng(0), set()
    for _ in range(40):
        env = StarCREnv(observation="pilots", n_elements=4, **ranges.draw(rng))
        seen.add(env.pilot_patterns_used.shape)
    assert {shape[0] for shape in seen} == set(range(5))
    assert {shape[2] for shape in seen} == {4, 8}
