assert not on_channels["failures"].any()
assert not on_all["failures"].any()
assert on_channels["share_low"][0] > on_channels["share_high"][1]
assert on_all["share_high"][0] < 1
np.testing.assert_allclose(np.sum(np.abs(info["coefficients"]) ** 2, axis=0), 0.8)
assert (np.abs(info["coefficients"]) ** 2 > 0.0799).all()
rates, harvests = np.transpose(region)
assert (np.diff(rates) < 0).all()
assert (np.diff(harvests) > 0).all()
assert lowest["split first"] >= 0.995 * lowest["fixed order"] > 1.2 * lowest["SDMA"]
np.testing.assert_allclose([streams[0] + streams[2], streams[1]], best.info["su_rates"], rtol=1e-6)
