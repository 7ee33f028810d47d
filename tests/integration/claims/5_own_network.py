from pathlib import Path

assert table.set_index("method").loc["linear", "share_low"] > 0.95
assert not summary["failures"].any()
assert (summary.query("method == 'per element'")["share_low"] > 0.95).tolist() == [True] * 6
assert Path("rate_against_elements.pdf").read_bytes().startswith(b"%PDF")
