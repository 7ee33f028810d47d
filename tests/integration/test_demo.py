import subprocess
import sys

import pandas as pd

from support import ROOT


def test_the_demo_learns_and_scores(tmp_path):
    subprocess.run([sys.executable, ROOT / "tools" / "demo.py", tmp_path / "a run"], check=True)
    table = pd.read_csv(tmp_path / "a run" / "test" / "summary.csv", index_col="method")
    assert table["share"]["td3"] > table["share"]["untrained"] + 0.2
    assert table["share"]["random"] < table["share"]["bcd"] < table["share"]["td3"]
    assert not table["failures"].any()
