"""The ordinary RIS on its whole test set, against the figures of Jiang, Cheng and Yu (arXiv 2009.14404)."""

import pytest

from star_env.evaluation import evaluate


def test_the_test_set_gives_the_published_rates():
    with pytest.warns(UserWarning, match="surface='reflect_only'"):
        table = evaluate(["random", "generalist"], "plain-ris-v0", workers=1).set_index("method")
    assert table.loc["random", "reward_low"] <= 2.791 <= table.loc["random", "reward_high"]
    assert table.loc["joint", "reward"] >= 5.446
    assert table.loc["generalist", "share"] >= 0.95
