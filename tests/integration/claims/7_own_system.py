assert abs(reward / best.value - 1) < 1e-4
assert info["rates"].min() < 0.01 < info["rates"].max()
assert not table["failures"].any()
assert (table.query("method == 'random'")["share"] < 1).all()
