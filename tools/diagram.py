"""Draw the README's diagram of the system, as docs/figures/system.png.

python tools/diagram.py
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Rectangle

from star_env.common.atomic import atomic_path

TARGET = Path(__file__).parents[1] / "docs" / "figures" / "system.png"
BLUE, RED, GREY, GREEN = "#0072b2", "#d55e00", "#666666", "#00795a"
LINKS: dict[str, dict[str, Any]] = {
    "signal": {"color": BLUE, "linestyle": "-"},
    "interference, which must stay under a limit": {"color": RED, "linestyle": "--"},
    "the primary network's signal, which is noise to an SU": {"color": GREY, "linestyle": ":"},
}
SIGNAL, INTERFERENCE, PRIMARY = LINKS.values()
# Positions are x + j y.
SBS, SURFACE, PBS, AGENT = 2 + 4.2j, 11 + 4.2j, 20 + 4.2j, 11 + 9.55j
SUS, PUS = (6.4 + 6.5j, 15.6 + 6.5j), (6.4 + 1.9j, 15.6 + 1.9j)
"""On the reflect side, then on the transmit side."""


def label(axes: Axes, at: complex, text: str, colour: str = "black", **options: Any) -> None:
    centred: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 11}
    axes.text(at.real, at.imag, text, color=colour, **centred | options)


def arrow(axes: Axes, start: complex, end: complex, width: float = 1.8, **look: Any) -> None:
    """It stops short of both ends, and its head is solid whatever its line is."""
    step = (end - start) / abs(end - start)
    first, neck, tip = ((z.real, z.imag) for z in (start + 0.7 * step, end - 0.95 * step, end - 0.6 * step))
    axes.plot(*zip(first, neck, strict=True), linewidth=width, **look)
    head = FancyArrowPatch(neck, tip, arrowstyle="-|>", mutation_scale=13 + 2 * width, shrinkA=0, shrinkB=0)
    head.set_color(look["color"])
    axes.add_patch(head)


def station(axes: Axes, at: complex, name: str, colour: str) -> None:
    """A mast with a row of antennas."""
    mast = at + np.array([-0.45 - 1.5j, -0.1j, 0.45 - 1.5j, -0.29 - 1j, 0.29 - 1j, -0.45 - 1.5j])
    axes.plot(mast.real, mast.imag, color=colour, linewidth=1.6)
    axes.hlines(at.imag - 0.1, at.real - 0.45, at.real + 0.45, color=colour, linewidth=1.6)
    axes.vlines(at.real + np.linspace(-0.45, 0.45, 4), at.imag - 0.1, at.imag + 0.4, colour, linewidth=2)
    label(axes, at - 2.2j, name, colour)


def user(axes: Axes, at: complex, colour: str) -> None:
    """A handset."""
    corner = at.real - 0.2, at.imag - 0.36
    axes.add_patch(FancyBboxPatch(corner, 0.4, 0.72, "round,pad=0.06", color=colour))
    axes.add_patch(Rectangle((at.real - 0.17, at.imag - 0.24), 0.34, 0.56, color="white"))


def surface(axes: Axes) -> None:
    """A column of elements, in the plane that parts the two sides."""
    axes.vlines(SURFACE.real, 0.0, 1.2, GREY, linewidth=0.8)
    for y in SURFACE.imag + 0.44 * np.arange(-4, 4):
        axes.add_patch(Rectangle((SURFACE.real - 0.2, y + 0.03), 0.4, 0.38, facecolor="#bfe6d8", ec=GREEN))
    label(axes, SURFACE - 2.4j, "STAR-RIS\nof N elements", GREEN)
    label(axes, SURFACE.real - 0.3 + 0.25j, "reflect side", GREY, ha="right", style="italic")
    label(axes, SURFACE.real + 0.3 + 0.25j, "transmit side", GREY, ha="left", style="italic")


def agent(axes: Axes) -> None:
    text = (
        "The agent sees the channels and the interference limits,\n"
        "sets each element's two phases and its split of the energy,\n"
        "and earns the sum rate of the secondary users."
    )
    box = {"boxstyle": "round,pad=0.6", "facecolor": "#eef8f4", "edgecolor": GREEN}
    label(axes, AGENT, text, bbox=box, linespacing=1.4)
    arrow(axes, AGENT - 0.5j, SURFACE + 1.3j, 2.6, color=GREEN)


def main() -> None:
    figure = Figure(figsize=(10, 5.4))
    axes = figure.add_axes((0.0, 0.07, 1.0, 0.93), xlim=(0, 22), ylim=(-0.1, 11), aspect="equal")
    axes.set_axis_off()
    station(axes, SBS, "secondary base\nstation (SBS)", BLUE)
    station(axes, PBS, "primary base\nstation (PBS)", GREY)
    surface(axes)
    agent(axes)
    arrow(axes, SBS, SURFACE, 3.0, **SIGNAL)
    for su, pu in zip(SUS, PUS, strict=True):
        user(axes, su, BLUE)
        user(axes, pu, RED)
        label(axes, su + 0.85j, "secondary user (SU)", BLUE)
        label(axes, pu - 0.85j, "primary user (PU)", RED)
        arrow(axes, SURFACE, su, **SIGNAL)
        arrow(axes, SURFACE, pu, **INTERFERENCE)
    for start, end, look in (
        (SBS, SUS[0], SIGNAL),
        (SBS, PUS[0], INTERFERENCE),
        (PBS, SUS[1], PRIMARY),
        (PBS, PUS[1], PRIMARY),
    ):
        arrow(axes, start, end, **look)
    keys = [Line2D([], [], linewidth=1.8, label=name, **look) for name, look in LINKS.items()]
    figure.legend(handles=keys, loc="lower center", ncols=3, frameon=False, fontsize=10.5)
    with atomic_path(TARGET) as scratch:
        figure.savefig(scratch, dpi=110)


if __name__ == "__main__":
    main()
