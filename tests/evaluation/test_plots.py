"""Failures are marked and never drawn as rates, and figures agree on colours and words."""

import numpy as np
import pytest
from matplotlib.text import Text

from star_env.evaluation import score_slots, summarise
from star_env.evaluation.experiments import paper_plots
from star_env.evaluation.reporting import plots
from star_env.evaluation.reporting.report import cells


@pytest.fixture(scope="module")
def rows():
    def brittle(problem, seed):
        n = problem.sizes.n_elements
        return None if n == 8 or (n == 6 and seed % 2) else np.ones((2, n))

    with pytest.warns(UserWarning, match="brittle failed on"):
        return score_slots([brittle, "random"], slots=6, sweep={"n_elements": [4, 6, 8]}, workers=1)


def texts(figure):
    return "\n".join(each.get_text() for each in figure.findobj(Text))


def test_a_sweep_leaves_a_failed_point_out_and_marks_it(rows):
    figure = plots.sweep(summarise(rows))
    (axes,) = figure.axes
    assert np.isnan(axes.containers[0].lines[0].get_ydata().astype(float)).tolist() == [False, False, True]
    marks = {line.get_marker(): list(line.get_xdata()) for line in axes.lines if line.get_gid()}
    assert marks == {"o": [6], "x": [8]}
    assert "failed on every slot" in texts(figure)
    assert axes.get_xlabel() == "number of surface elements, N"


def test_the_other_plots_and_the_table_show_no_zero_either(rows):
    summary = summarise(rows)
    distribution, times = plots.distribution(rows), plots.rate_against_time(summary)
    assert min(min(line.get_xdata()) for axes in distribution.axes for line in axes.lines) > 0
    assert all("brittle failed on 6 of 6 slots" in texts(each) for each in (distribution, times))
    assert cells(summary)[7][:4] == ["8", "brittle", "failed", "-"]
    table = summary.replace({"brittle": "bcd"}).assign(surface="coupled")
    assert "failed on every slot" in texts(paper_plots.rates(table, "n_elements", "surface"))


def test_a_method_keeps_its_colour_whatever_is_drawn_with_it(rows):
    def colours(some):
        summary = summarise(some)
        found = {(line.get_label(), line.get_color()) for line in plots.distribution(some).axes[0].lines}
        for figure in (plots.sweep(summary), plots.rate_against_time(summary)):
            found |= {(each.get_label(), each.lines[0].get_color()) for each in figure.axes[0].containers}
        return found

    every = colours(rows)
    assert len(every) == len({colour for _, colour in every}) == 3
    assert colours(rows[rows["method"] != "random"][::-1]) < every
