shares = table.set_index("method")["share"]
assert not table["failures"].any()
assert (table["worst_it_use"] < 1 + 1e-9).all()
assert shares["budget, spending evenly"] < 1 < shares["budget"] < shares["clairvoyant"]
assert table["share_low"][0] > 1
assert scores["task"].tolist() == list(mine)
assert (scores["cannot"] == "").all()
assert abs(scores["score"].iloc[-1] - 1) < 0.01
