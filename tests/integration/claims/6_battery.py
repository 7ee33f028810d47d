assert not table["failures"].any()
assert (table["worst_power_use"] < 1 + 1e-9).all()
assert table["share_low"]["SAC"] > 1
assert 1.03 < table["share"]["SAC"] < 1.18
assert table["reward"]["SAC"] > 2 * table["reward"]["greedy"]
assert table["reward"].idxmax() == "a quarter"
assert table["p5"]["a quarter"] > 1 > table["p5"]["even spending"]
