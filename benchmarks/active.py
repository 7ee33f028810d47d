"""An active surface against a passive one over N, at equal total power. It writes docs/figures/active.png.

python benchmarks/active.py [--slots COUNT]

The passive system's SBS gets the active one's power budget plus the limit on the surface's output.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from star_env.evaluation import score_slots, summarise
from star_env.evaluation.reporting import plots

FIGURE = Path(__file__).parents[1] / "docs" / "figures" / "active.png"
ELEMENTS = [4, 16, 64, 256, 1024]
GAINS_DB = (10.0, 20.0)
SCENARIOS = {
    "Power is scarce": {"power_dbm": 0.0, "surface_power_dbm": 0.0, "it_limit_dbm": -70.0},
    "The default": {"power_dbm": 20.0, "surface_power_dbm": -10.0, "it_limit_dbm": -90.0},
}


def systems(power_dbm: float, surface_power_dbm: float, it_limit_dbm: float) -> dict[str, dict[str, Any]]:
    """The keywords of each line."""
    total_dbm = 10.0 * float(np.log10(10.0 ** (power_dbm / 10.0) + 10.0 ** (surface_power_dbm / 10.0)))
    active = {"power_dbm": power_dbm, "surface_power_dbm": surface_power_dbm, "it_limit_dbm": it_limit_dbm}
    return {"passive": {"power_dbm": total_dbm, "it_limit_dbm": it_limit_dbm}} | {
        f"active, up to {gain:g} dB": active | {"amplifier_gain_db": gain} for gain in GAINS_DB
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slots", type=int, default=32)
    slots = parser.parse_args().slots
    figure, grid = plots.panels(len(SCENARIOS), width=4.2)
    for axes, (title, levels) in zip(grid, SCENARIOS.items(), strict=True):
        table = {}
        for index, (label, keywords) in enumerate(systems(**levels).items()):
            sweep = {"n_elements": ELEMENTS}
            rows = score_slots(
                ["joint"], slots=slots, sweep=sweep, out="results/active", workers=1, **keywords
            )
            lines = summarise(rows)
            plots.draw_means(axes, lines["n_elements"], lines, label, index)
            ends = zip(lines["reward"], lines["reward_high"], strict=True)
            table[label] = [f"{mean:.2f} ± {high - mean:.2f}" for mean, high in ends]
        print(title, pd.DataFrame(table, ELEMENTS), sep="\n", flush=True)
        powers = "SBS {power_dbm:g} dBm, surface {surface_power_dbm:g} dBm, IT limit {it_limit_dbm:g} dBm"
        axes.set_title(f"{title}\n{powers.format(**levels)}".replace("-", "\N{MINUS SIGN}"), fontsize=10)
        axes.set_xscale("log")
        axes.set_xticks(ELEMENTS, map(str, ELEMENTS))
        axes.minorticks_off()
        axes.set(xlabel="number of surface elements, N", ylim=(0.0, None))
    plots.save(plots.add_legend(figure), FIGURE)


if __name__ == "__main__":
    main()
