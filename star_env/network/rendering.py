"""A map of a network from above, beside its streams' rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .network import Network

STYLES = {
    "sends": ("^", "#000000"),
    "receives": ("o", "#0072b2"),
    "protected": ("s", "#d55e00"),
    "eavesdrops": ("X", "#882255"),
    "jams": ("v", "#882255"),
    "other": ("*", "#e69f00"),
}
PANEL_COLOUR, STREAM_COLOUR, PATH_COLOUR = "#009e73", "#0072b2", "#cc79a7"


def draw(network: Network, track: np.ndarray, info: Mapping[str, Any] | None) -> np.ndarray:
    """Return a (440, 880, 3) uint8 picture, for the [slots, nodes + panels, 3] positions so far."""
    figure = Figure(figsize=(8.8, 4.4), dpi=100)
    label, unit = network.model.pay.payoff
    figure.suptitle("No action yet" if info is None else f"{label}: {info['objective']:.2f} {unit}")
    legend = draw_map(figure.add_axes((0.08, 0.2, 0.55, 0.7)), network, track)
    figure.legend(legend.values(), legend, loc="lower center", ncols=8, frameon=False, fontsize=9)
    axes, streams = figure.add_axes((0.78, 0.2, 0.19, 0.7)), network.streams
    names = [f"{x.sender} to {', '.join(x.receivers) or 'none'}" for x in streams]
    axes.barh(
        range(len(streams)), 0.0 if info is None else info["rates"], color=STREAM_COLOUR, tick_label=names
    )
    axes.set(xlabel="rate (bit/s/Hz)", xlim=(0.0, None), ylim=(len(streams) - 0.5, -0.5))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def draw_map(axes: Axes, network: Network, track: np.ndarray) -> dict[str, Line2D]:
    """Draw the last positions, the links and any path flown, and return the entries of a legend."""
    site, legend = network.model.site, {}
    places = dict(zip(site.names, track[-1, :, :2], strict=True))
    for start, end in site.pairs:
        ends = np.transpose([places[start], places[end]])
        (legend["link"],) = axes.plot(*ends, color="0.6", linewidth=0.8, linestyle=":", zorder=0)
    for stream in network.streams:
        for receiver in stream.receivers:
            arrow = {"arrowstyle": "->", "color": STREAM_COLOUR, "shrinkA": 6, "shrinkB": 6, "alpha": 0.6}
            axes.annotate("", places[receiver], places[stream.sender], arrowprops=arrow)
            legend["stream"] = Line2D([], [], color=STREAM_COLOUR, alpha=0.6)
    for path in track[:, :, :2].swapaxes(0, 1):
        if np.ptp(path, axis=0).any():
            (legend["path flown"],) = axes.plot(*path.T, ".-", color=PATH_COLOUR, markersize=4)
    for name, node in network.nodes.items():
        roles = {
            "jams": node.jams,
            "eavesdrops": node.eavesdrops,
            "protected": node.limit_dbm is not None,
            "sends": name in network.model.layout.columns,
            "receives": any(name in stream.receivers for stream in network.streams),
        }
        role = next((each for each, applies in roles.items() if applies), "other")
        (legend[role],) = axes.plot(
            *places[name], marker=STYLES[role][0], color=STYLES[role][1], linestyle=""
        )
    half_width = 0.05 * max(np.ptp(track[..., :2], axis=(0, 1)).max(), 1.0)
    for name, panel in network.panels.items():
        along = np.array([-panel.normal[1], panel.normal[0]]) / (
            np.hypot(panel.normal[0], panel.normal[1]) or 1.0
        )
        ends = places[name][:, None] + half_width * np.outer(along, [-1.0, 1.0])
        marker = "" if along.any() else "D"  # A level panel has no edge to show.
        (legend["panel"],) = axes.plot(*ends, color=PANEL_COLOUR, linewidth=4, marker=marker)
    for name, place in places.items():
        dx, dy = _away_from(np.array([*places.values()]), place)
        dy = dy or float(name in network.panels)
        alignment: Any = {
            "ha": ("center", "left", "right")[int(dx)],
            "va": ("center", "bottom", "top")[int(dy)],
        }
        axes.annotate(name, place, (7 * dx, 7 * dy), textcoords="offset points", fontsize=9, **alignment)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.16)
    axes.set_aspect("equal", "datalim")
    return legend


def _away_from(places: np.ndarray, place: np.ndarray) -> np.ndarray:
    """The direction from the nearest other places, rounded so that each coordinate is -1, 0 or 1."""
    offsets = (place - places) @ [1.0, 1.0j]
    offsets = offsets[offsets != 0.0]
    direction = np.exp(0.25j * np.pi * np.round(4.0 / np.pi * np.angle((offsets / abs(offsets) ** 3).sum())))
    return np.round([direction.real, direction.imag])
