"""A picture of one slot: the layout, where the surfaces send their energy, and the PUs' interference."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.projections.polar import PolarAxes

from star_env.common.units import w_to_dbm
from star_env.scenario import Scenario
from star_env.scenario.geometry import facings, given_points, surface_points

from .episodes import Scene
from .panels import LOOKS, OFF_COLOUR, PU_COLOUR, RANGE_DB, SU_COLOUR, SURFACE_COLOUR, named_users, panels_of

ANGLES = np.linspace(0.0, np.pi, 361)
MOST_SURFACES = 6
"""So many have room for a pattern."""


def draw(scenario: Scenario, scene: Scene) -> np.ndarray:
    """Return a (400, 1120, 3) uint8 picture, 360 wider for each of `panels_of`."""
    panels = panels_of(scenario, scene)
    width = 11.2 + 3.6 * len(panels)
    figure, scale = Figure(figsize=(width, 4.0), dpi=100), 11.2 / width
    figure.suptitle(_title(scenario, scene))
    _draw_layout(figure.add_axes((0.06 * scale, 0.12, 0.22 * scale, 0.72)), scenario, scene)
    _draw_patterns(figure, scale, scenario, scene)
    _draw_interference(figure.add_axes((0.72 * scale, 0.12, 0.26 * scale, 0.72)), scenario, scene)
    for index, panel in enumerate(panels):
        panel(figure.add_axes(((11.8 + 3.6 * index) / width, 0.12, 2.8 / width, 0.72)), scenario, scene)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _title(scenario: Scenario, scene: Scene) -> str:
    rates, kind = (
        scene.rates or {},
        "active " * bool(scenario.amplifier) + scenario.surface_model.passive.name,
    )
    earned = "no action yet" if scene.reward is None else f"reward {scene.reward:.2f} {scenario.payoff[1]}"
    if rates.get("collision"):
        earned = f"collision, reward {scene.reward:.2f}"
    elif scenario.objective == "min_power" and rates.get("outage") and scene.reward is not None:  # Not in dB.
        earned = f"outage, reward {scene.reward:.2f}"
    surfaces = f"{kind} surface, N = {scenario.n_elements}"
    if scenario.n_surfaces > 1:
        surfaces = f"{scenario.n_surfaces} {kind} surfaces, N = {scenario.n_elements} each"
    access = "" if scenario.access == "sdma" else f", {scenario.access_model.label}"
    return f"{surfaces}{access}: {earned}"


def _draw_layout(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    axes.set_title("Layout, from above", fontsize=10)
    if scene.positions is None:
        axes.text(0.5, 0.5, "these channels\nhave no positions", ha="center", va="center")
        axes.set(xticks=[], yticks=[])
        return
    half = scenario.user_distance_m / 2
    if scenario.user_area_m is not None:
        (x0, x1), (y0, y1) = scenario.user_area_m
        axes.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, color="0.9", label="users' area"))
    for index, (x, y, _) in enumerate(surface_points(scenario)):
        axes.plot(
            [x - half, x + half], [y, y], color=SURFACE_COLOUR, linewidth=4, label="" if index else "surface"
        )
        if scenario.n_surfaces > 1:
            axes.annotate(str(index), (x, y), (0, 4), textcoords="offset points", ha="center", fontsize=8)
            axes.margins(0.1)
    users = complex(*scenario.ris_position_m[:2]) + scene.positions
    for role, number, _, own, _ in scenario.sizes.receivers:
        _, marker, colour = LOOKS[role.name]
        if number:
            axes.plot(users[own].real, users[own].imag, marker, color=colour, markersize=5, label=role.label)
    axes.plot(*scenario.sbs_position_m[:2], "^", color=SU_COLOUR, markersize=9, label="SBS")
    if scenario.n_pu or (scenario.noise_dbm is None and scenario.pbs_interference != "none"):
        axes.plot(*scenario.pbs_position_m[:2], "^", color=PU_COLOUR, markersize=9, label="PBS")
    axes.set(xlabel="Along the surface, x (m)", ylabel="Across the surface, y (m)")
    axes.axis("equal")
    axes.legend(fontsize=8, loc="best", handlelength=0.8)


def pattern_of(scenario: Scenario, scene: Scene, surface: int) -> tuple[np.ndarray, np.ndarray | None]:
    """The power that a surface sends, in the far field and at the users' mean elevation; and their angles.

    It is [2, `ANGLES`], towards higher and then lower y. Given channels count the transmit side as the first.
    """
    points, angles = surface_points(scenario), None
    point, ranges, is_turned = points[0], np.array(scenario.user_distance_m), False
    if scene.positions is not None:
        point, is_turned = points[surface], facings(scenario)[surface] > 0
        offsets = scene.positions - complex(*(point - points[0])[:2])
        ranges, angles = np.abs(offsets), np.angle(offsets) % (2 * np.pi)
    tilt = np.arctan2(point[2] - given_points(scenario)[:, 2], ranges).mean()
    row, column = np.divmod(np.arange(scenario.n_elements), scenario.columns)
    half_turns = np.outer(np.cos(ANGLES), column) * np.cos(tilt) - row * np.sin(tilt)
    own = slice(surface * scenario.n_elements, (surface + 1) * scenario.n_elements)
    leaving = scene.coefficients[:, own, None] * (scene.problem.sbs_ris[own] @ scene.beamformers)
    power = np.square(np.abs(np.exp(2j * np.pi * scenario.element_spacing * half_turns) @ leaving)).sum(
        axis=-1
    )
    return power[::-1] if is_turned else power, angles


def _draw_patterns(figure: Figure, scale: float, scenario: Scenario, scene: Scene) -> None:
    count = min(scenario.n_surfaces, MOST_SURFACES)
    patterns = [pattern_of(scenario, scene, surface) for surface in range(count)]
    peak = max(power.max() for power, _ in patterns) or 1.0
    is_by_side = scene.positions is None or (count == 1 and facings(scenario)[0] < 0)
    up = "transmit side" if is_by_side else "y"
    if count == 1:
        axes = figure.add_axes((0.33 * scale, 0.10, 0.30 * scale, 0.70), axes_class=PolarAxes)
        for name, colour, angle in _draw_pattern(axes, scenario, *patterns[0], peak):
            axes.text(angle, 6.0, name, color=colour, ha="center", va="center", fontsize=8)
        axes.set_yticks([-30, -20, -10])
        axes.tick_params(labelsize=7)
        axes.set_title(f"Power sent by the surface (dB from its peak; {up} up)", fontsize=10, pad=22)
        return
    columns = 2 if count <= 4 else 3
    rows, width = math.ceil(count / columns), 0.36 / columns
    for surface, (power, angles) in enumerate(patterns):
        row, column = divmod(surface, columns)
        left, bottom = 0.295 + (column + 0.14) * width, 0.02 + (rows - row - 0.88) * 0.82 / rows
        axes = figure.add_axes(
            (left * scale, bottom, 0.72 * width * scale, 0.62 / rows), axes_class=PolarAxes
        )
        for name, colour, angle in _draw_pattern(axes, scenario, power, angles, peak)[: scenario.n_su]:
            turn = (math.degrees(angle) + 90.0) % 180.0 - 90.0  # Afar, users bunch, so names point outwards.
            axes.text(angle, 10.0, name, color=colour, ha="center", va="center", fontsize=6, rotation=turn)
        axes.text(-0.12, 1.08, str(surface), fontsize=9, weight="bold", transform=axes.transAxes)
    title = f"Power sent by surfaces 0 to {count - 1} (dB from the peak; {up} up)"
    figure.text(0.48 * scale, 0.86, title, fontsize=10, ha="center")


def _draw_pattern(
    axes: Axes, scenario: Scenario, power: np.ndarray, angles: np.ndarray | None, peak: float
) -> list[tuple[str, str, float]]:
    """Draw a line towards each user too, and return their names, colours and angles."""
    level_db = 10 * np.log10(np.maximum(power / peak, 10 ** (-RANGE_DB / 10)))
    for sign, levels in zip((1, -1), level_db, strict=True):
        axes.fill_between(sign * ANGLES, -RANGE_DB, levels, color=SURFACE_COLOUR, alpha=0.6, linewidth=0.5)
    users = [] if angles is None else [(*x, a) for x, a in zip(named_users(scenario), angles, strict=True)]
    for _, colour, angle in users:
        axes.plot([angle, angle], [-RANGE_DB, 0.0], color=colour, linewidth=1)
    axes.set(ylim=(-RANGE_DB, 0.0), yticks=[-20], xticks=[])
    axes.tick_params(labelsize=5)
    return users


def _draw_interference(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    axes.set_title("Interference at the PUs", fontsize=10)
    limits, rates = w_to_dbm(scene.problem.it_limit_w), scene.rates or {}
    if not len(limits) or scene.interference_w is None:
        axes.text(0.5, 0.5, "no PUs", ha="center", va="center")
        axes.set(xticks=[], yticks=[])
        return
    levels, label = w_to_dbm(scene.interference_w), "Interference power (dBm)"
    if scenario.pu_activity == "markov":  # The slot's own limits may have been lifted.
        loads = rates.get("it_load", scene.interference_w / scene.problem.it_limit_w)
        levels, label = 10.0 * np.log10(np.maximum(loads, 1e-300)), "Interference over the limit (dB)"
        limits = np.zeros_like(limits)
    floor, pus = limits.min() - 20.0, np.arange(len(limits))
    levels, is_on = np.maximum(levels, floor), rates.get("pu_on", np.ones(len(pus), bool))
    axes.bar(
        pus, levels - floor, bottom=floor, color=np.where(is_on, PU_COLOUR, OFF_COLOUR).tolist(), width=0.6
    )
    handles = [axes.hlines(limits, pus - 0.45, pus + 0.45, color="black", label="limit")]
    off = [] if is_on.all() else [Patch(color=OFF_COLOUR, label="PU is off")]
    axes.set_xticks(pus, [f"PU{pu}" for pu in pus], fontsize=8)
    top = max(limits.max(), levels.max())
    axes.set(ylabel=label, ylim=(floor, top + max(5.0, 0.15 * (top - floor))))
    axes.legend(handles=[*handles, *off], fontsize=8, loc="upper right", ncols=2)
