by_method = summary.set_index(["method", "n_elements"])
assert not summary["failures"].any()
assert (by_method.loc["TD3", "share_low"] > by_method.loc["untrained", "share_high"]).all()
assert progress["validation_share"][0] > 0.5
assert Path("results/elements/figure.pdf").read_bytes().startswith(b"%PDF")
assert Path("results/elements/shares.tex").read_text(encoding="utf-8").count(r"$\pm$") == 12
