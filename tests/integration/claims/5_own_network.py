assert table.set_index("method").loc["linear", "share_low"] > 0.95
assert not summary["failures"].any()
assert (summary.query("method == 'per element'")["share_low"] > 0.95).tolist() == [True] * 6
assert open("rate_against_elements.pdf", "rb").read(4) == b"%PDF"
