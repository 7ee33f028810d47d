assert not table["failures"].any()
assert table["share_low"][0] > table.set_index("method").loc["untrained", "share_high"]
assert np.mean(np.ravel(direct) == 0) > 0.5
assert 0 < np.min(via) < np.max(via) < np.max(direct)
assert problems["test"][0].su_side.tolist() == problems["test"][0].pu_side.tolist() == [0, 1]
assert np.abs(places["test"][..., 1].reshape(-1, 1) - places["train"][..., 1].ravel()).min() >= 0.5
