"""The README's figure and table. It writes docs/figures/front_page.png, and prints the table's numbers.

python benchmarks/front_page.py
"""

from pathlib import Path

from star_env.evaluation import evaluate
from star_env.evaluation.reporting import plots

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "front_page.png"
RESULTS = Path("results/front_page")
ELEMENTS, SLOTS = [10, 20, 40, 60, 80], 100
CURVES = {
    "joint": "joint: our optimiser",
    "generalist": "generalist: one trained network",
    "untrained": "such a network, untrained",
    "bcd": "the paper's alternating optimisation",
    "random": "a random surface",
}
ROWS = {
    "tracking-v0": ["joint-predicted", "tracking", "joint@truth"],
    "pilots-v0": ["joint", "pilots", "joint@truth"],
    "blind-v0": ["kalman", "blind", "joint@truth"],
}
"""For each test set: the best method without learning, its shipped agent, and the ceiling."""


def draw() -> None:
    sweep = {"n_elements": ELEMENTS}
    table = evaluate(list(CURVES), slots=SLOTS, sweep=sweep, workers=1, out=RESULTS / "figure")
    print(table[["n_elements", "method", "reward", "share", "failures"]].to_string(), flush=True)
    figure, (axes,) = plots.panels(1, width=7.0)
    for method, label in CURVES.items():
        line, look = table[table["method"] == method], plots.method_style(method)
        dashes = "--" if method == "generalist" else "-"  # It lies on joint's line.
        plots.draw_means(axes, line["n_elements"], line, label, linestyle=dashes, **look)
    axes.set(xlabel=plots.keyword_label("n_elements"), ylabel=plots.RATE_LABEL, ylim=(0, None))
    axes.legend(loc="upper left")
    plots.save(figure, FIGURE)


def tabulate() -> None:
    for test_set, methods in ROWS.items():
        listed = ["random", *methods]
        table = evaluate(listed, test_set, add_joint=False, workers=1, out=RESULTS / test_set)
        cells = (
            f"{row.method} {row.reward:.2f} ± {row.reward_high - row.reward:.2f}"
            for row in table.itertuples()
        )
        print(f"| {test_set} | {' | '.join(cells)} | {table['failures'].sum()} failures |", flush=True)


if __name__ == "__main__":
    draw()
    tabulate()
