"""A picture of one slot: the layout, where the surface sends its energy, and the PUs' interference."""

import functools
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.projections.polar import PolarAxes

from star_env.common.units import w_to_dbm
from star_env.scenario import Scenario
from star_env.scenario.geometry import given_points, point_of

from .episodes import Scene

SU_COLOUR, PU_COLOUR, EVE_COLOUR, SURFACE_COLOUR = "#0072b2", "#d55e00", "#882255", "#009e73"
COMMON_COLOUR = "#56b4e9"
RANGE_DB = 40.0


def draw(scenario: Scenario, scene: Scene) -> np.ndarray:
    """Return a (400, 1120, 3) uint8 picture, 360 wider for each ledger, and for any panel of rates."""
    ledgers, rates = scene.ledgers or {}, scene.rates or {}
    panels = [
        functools.partial(panel, ledgers=ledgers)
        for name, panel in (("budget_left", _draw_budget), ("queues", _draw_queues))
        if name in ledgers
    ]
    if rates and (scenario.access != "sdma" or scenario.n_eve or scenario.objective == "min_power"):
        panels.insert(0, functools.partial(_draw_rates, scenario=scenario, rates=rates))
    width = 11.2 + 3.6 * len(panels)
    figure, scale = Figure(figsize=(width, 4.0), dpi=100), 11.2 / width
    unit, surface = scenario.payoff[1], scenario.surface_model.name
    earned = "no action yet" if scene.reward is None else f"reward {scene.reward:.2f} {unit}"
    if scenario.objective == "min_power" and rates.get("outage"):  # That reward is not in dB.
        earned = f"outage, reward {scene.reward:.2f}"
    access = "" if scenario.access == "sdma" else f", {scenario.access_model.label}"
    figure.suptitle(f"{surface} surface, N = {scenario.n_elements}{access}: {earned}")
    _draw_layout(figure.add_axes((0.06 * scale, 0.12, 0.22 * scale, 0.72)), scenario, scene)
    _draw_pattern(
        figure.add_axes((0.33 * scale, 0.10, 0.30 * scale, 0.70), axes_class=PolarAxes), scenario, scene
    )
    _draw_interference(figure.add_axes((0.72 * scale, 0.12, 0.26 * scale, 0.72)), scene)
    for index, panel in enumerate(panels):
        panel(figure.add_axes(((11.8 + 3.6 * index) / width, 0.12, 2.8 / width, 0.72)))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _users(scenario: Scenario, angles: np.ndarray) -> list[tuple[str, float, str]]:
    names = [(f"SU{i}", SU_COLOUR) for i in range(scenario.n_su)]
    names += [(f"PU{i}", PU_COLOUR) for i in range(scenario.n_pu)]
    names += [(f"Eve{i}", EVE_COLOUR) for i in range(scenario.n_eve)]
    return [(name, float(angle), colour) for (name, colour), angle in zip(names, angles, strict=True)]


def _draw_layout(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    axes.set_title("Layout, from above", fontsize=10)
    if scene.positions is None:
        axes.text(0.5, 0.5, "these channels\nhave no positions", ha="center", va="center")
        axes.set(xticks=[], yticks=[])
        return
    (x, y), radius = scenario.ris_position_m[:2], scenario.user_distance_m
    if scenario.user_area_m is not None:
        (x0, x1), (y0, y1) = scenario.user_area_m
        axes.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, color="0.9", label="users' area"))
    axes.plot([x - radius / 2, x + radius / 2], [y, y], color=SURFACE_COLOUR, linewidth=4, label="surface")
    users = complex(x, y) + scene.positions
    kinds = ("SU", "o", SU_COLOUR), ("PU", "o", PU_COLOUR), ("eavesdropper", "X", EVE_COLOUR)
    groups = np.split(users, [scenario.n_su, scenario.n_su + scenario.n_pu])
    for (label, marker, colour), group in zip(kinds, groups, strict=True):
        if len(group):
            axes.plot(group.real, group.imag, marker, color=colour, markersize=5, label=label)
    axes.plot(*scenario.sbs_position_m[:2], "^", color=SU_COLOUR, markersize=9, label="SBS")
    if scenario.n_pu or (scenario.noise_dbm is None and scenario.pbs_interference != "none"):
        axes.plot(*scenario.pbs_position_m[:2], "^", color=PU_COLOUR, markersize=9, label="PBS")
    axes.set(xlabel="Along the surface, x (m)", ylabel="Across the surface, y (m)")
    axes.axis("equal")
    axes.legend(fontsize=8, loc="best", handlelength=0.8)


def _draw_pattern(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    """The power that the surface sends in each direction: in the far field, at the users' mean elevation."""
    row, column = np.divmod(np.arange(scenario.n_elements), scenario.columns)
    drops = point_of(scenario, "ris")[2] - given_points(scenario)[:, 2]
    ranges = scenario.user_distance_m if scene.positions is None else np.abs(scene.positions)
    tilt = np.arctan2(drops, ranges).mean()
    angles = np.linspace(0.0, np.pi, 361)
    half_turns = np.outer(np.cos(angles), column) * np.cos(tilt) - row * np.sin(tilt)
    leaving = scene.coefficients[..., None] * (scene.problem.sbs_ris @ scene.beamformers)
    power = np.square(np.abs(np.exp(2j * np.pi * scenario.element_spacing * half_turns) @ leaving)).sum(
        axis=-1
    )
    level_db = 10 * np.log10(np.maximum(power / (power.max() or 1.0), 10 ** (-RANGE_DB / 10)))
    for sign, levels in zip((1, -1), level_db, strict=True):
        axes.fill_between(sign * angles, -RANGE_DB, levels, color=SURFACE_COLOUR, alpha=0.6, linewidth=0.5)
    for name, angle, colour in [] if scene.user_angles is None else _users(scenario, scene.user_angles):
        axes.plot([angle, angle], [-RANGE_DB, 0.0], color=colour, linewidth=1)
        axes.text(angle, 6.0, name, color=colour, ha="center", va="center", fontsize=8)
    axes.set(ylim=(-RANGE_DB, 0.0), yticks=[-30, -20, -10], xticks=[])
    axes.tick_params(labelsize=7)
    axes.set_title("Power sent by the surface (dB from its peak; transmit side up)", fontsize=10, pad=22)


def _draw_interference(axes: Axes, scene: Scene) -> None:
    axes.set_title("Interference at the PUs", fontsize=10)
    limits = w_to_dbm(scene.problem.it_limit_w)
    if not len(limits) or scene.interference_w is None:
        axes.text(0.5, 0.5, "no PUs", ha="center", va="center")
        axes.set(xticks=[], yticks=[])
        return
    floor, pus = limits.min() - 20.0, np.arange(len(limits))
    levels = np.maximum(w_to_dbm(scene.interference_w), floor)
    axes.bar(pus, levels - floor, bottom=floor, color=PU_COLOUR, width=0.6)
    axes.hlines(limits, pus - 0.45, pus + 0.45, color="black", label="limit")
    axes.set_xticks(pus, [f"PU{pu}" for pu in pus], fontsize=8)
    axes.set(ylabel="Interference power (dBm)", ylim=(floor, max(limits.max(), levels.max()) + 5.0))
    axes.legend(fontsize=8, loc="upper right")


def _draw_rates(axes: Axes, scenario: Scenario, rates: Mapping[str, np.ndarray]) -> None:
    """Each SU's rate; and beside them, for each stream, the highest rate of any eavesdropper."""
    total, names = rates["su_rates"], [f"SU{su}" for su in range(scenario.n_su)]
    common, kind = rates.get("common_rates", 0.0), "secrecy rate" if scenario.n_eve else "rate"
    axes.bar(names, total - common, color=SU_COLOUR, width=0.6, label="private" if np.ndim(common) else kind)
    if np.ndim(common):
        axes.bar(names, common, 0.6, total - common, color=COMMON_COLOUR, label="common")
    if scenario.n_eve:
        leaked = rates["eve_rates"].max(axis=0)
        streams = [f"stream\n{stream}" for stream in range(len(leaked))]
        axes.bar(streams, leaked, color=EVE_COLOUR, width=0.6, label="best eavesdropper")
    if scenario.objective in ("qos", "min_power"):
        axes.hlines(scenario.rate_floor, -0.45, len(names) - 0.55, color="black", label="floor")
    title = f"{kind.capitalize()}s"
    if "decoding_order" in rates:
        title += f"\ndecoding order: {' '.join(map(str, rates['decoding_order']))}"
    axes.set_title(title, fontsize=10)
    axes.set(ylabel="Rate (bit/s/Hz)", ylim=(0.0, 1.3 * max(axes.dataLim.ymax, 1e-3)))
    axes.tick_params(axis="x", labelsize=8)
    axes.legend(fontsize=8, loc="upper right", ncols=2, handlelength=1.2, columnspacing=1.0)


def _draw_budget(axes: Axes, ledgers: Mapping[str, np.ndarray]) -> None:
    pus = np.arange(len(ledgers["budget_left"]))
    axes.bar(pus, ledgers["budget_left"], color=PU_COLOUR, width=0.6)
    axes.axhline(ledgers["slots_left"][0], color="black", linestyle="--", label="share of slots left")
    axes.set_xticks(pus, [f"PU{pu}" for pu in pus], fontsize=8)
    axes.set(ylabel="Share of the episode's budget (0 to 1)", ylim=(0.0, 1.15))
    axes.set_title("Budget left before this slot", fontsize=10)
    axes.legend(fontsize=8, loc="upper right")


def _draw_queues(axes: Axes, ledgers: Mapping[str, np.ndarray]) -> None:
    n_su, deadline = ledgers["queues"].shape
    sus, columns = np.nonzero(ledgers["queues"])
    axes.barh(sus, 0.9, 0.6, columns + 0.55, fill=False, edgecolor=SU_COLOUR)
    axes.barh(sus, 0.9 * ledgers["queues"][sus, columns], 0.6, columns + 0.55, color=SU_COLOUR)
    axes.set_yticks(range(n_su), [f"SU{su}" for su in range(n_su)], fontsize=8)
    axes.set(xlabel="Time to the deadline (slots)", xlim=(0.4, deadline + 0.6), ylim=(n_su - 0.5, -0.5))
    axes.set_title("Packets before this slot (filled: unsent)", fontsize=10)
