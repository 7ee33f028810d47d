"""Released examples that are too slow for tests/release. They must run; the live pages check results."""

import matplotlib
import pytest
from stable_baselines3 import PPO

from release.recipes import RELEASES, is_slow, read, runs_elsewhere

PAGES = [
    (name, page)
    for name in RELEASES
    for page in read(name, "examples.json")
    if is_slow(name, page) and not runs_elsewhere(name, page)
]


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize(("release", "page"), PAGES)
def test_a_released_page_runs(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, min(steps, 2048)))
    exec(
        compile("\n".join(read(release, "examples.json")[page]["python"]), page, "exec"), {"__name__": "page"}
    )
