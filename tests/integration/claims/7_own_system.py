assert abs(reward / best.value - 1) < 1e-4
assert info["power_w"] < 0.019
assert not table["failures"].any()
assert (table.query("method == 'random'")["share"] < 1).all()
