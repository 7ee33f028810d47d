"""The panels that a picture has only in some scenarios: rates, amplifiers, pilots and ledgers."""

import functools
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from star_env.channels.measurements import pilot_noise, pilot_patterns
from star_env.common.units import w_to_dbm
from star_env.scenario import Scenario

from .episodes import Scene

SU_COLOUR, PU_COLOUR, EVE_COLOUR, SURFACE_COLOUR = "#0072b2", "#d55e00", "#882255", "#009e73"
COMMON_COLOUR, OFF_COLOUR = "#56b4e9", "0.75"
LOOKS = {"su": ("SU", "o", SU_COLOUR), "pu": ("PU", "o", PU_COLOUR), "eve": ("Eve", "X", EVE_COLOUR)}
"""Each role's short name, marker and colour."""
RANGE_DB = 40.0
MOST_PATTERNS = 256
"""More dots would only cover each other."""


def panels_of(scenario: Scenario, scene: Scene) -> list[Callable[[Axes, Scenario, Scene], None]]:
    """The panels that apply, from left to right."""
    ledgers = scene.ledgers or {}
    tells_of_rates = scenario.access != "sdma" or scenario.n_eve or scenario.objective == "min_power"
    applies = {
        _draw_rates: scene.rates and tells_of_rates,
        _draw_gains: scenario.amplifier is not None,
        _draw_pilots: scenario.observation == "pilots",
        _draw_budget: "budget_left" in ledgers,
        _draw_queues: "queues" in ledgers,
        _draw_sensing: "pu_sensed" in ledgers,
    }
    return [panel for panel, is_wanted in applies.items() if is_wanted]


def named_users(scenario: Scenario) -> list[tuple[str, str]]:
    """Each user's name and colour."""
    looks = [(LOOKS[each.role.name], each.number) for each in scenario.sizes.receivers]
    return [(f"{name}{index}", colour) for (name, _, colour), count in looks for index in range(count)]


def measured_snr_db(scenario: Scenario, scene: Scene, coefficients: np.ndarray) -> np.ndarray:
    """[settings, users]: the mean power of a channel's entries over a pilot's noise, for [settings, 2, N]."""
    fields, elements, powers = scene.problem.as_dict(), np.arange(coefficients.shape[2]), []
    for each in scenario.sizes.receivers:
        for direct, onward, side in zip(*map(fields.get, each.role.fields[:3]), strict=True):
            heard = coefficients[:, np.repeat(side, scenario.n_elements), elements]
            channels = direct + (heard[:, None] * onward) @ fields["sbs_ris"]
            powers.append(np.square(np.abs(channels)).mean(axis=(1, 2)))
    return 10.0 * np.log10(
        np.maximum(np.transpose(powers) / pilot_noise(scenario) ** 2, 10 ** (-RANGE_DB / 10))
    )


def _draw_rates(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    """Each SU's rate; and beside them, for each stream, the highest rate of any eavesdropper."""
    rates = scene.rates or {}
    total, names = rates["su_rates"], [f"SU{su}" for su in range(scenario.n_su)]
    common, kind = rates.get("common_rates", 0.0), "rate"
    own = axes.bar(names, total - common, color=SU_COLOUR, width=0.6)
    if np.ndim(common):
        axes.bar(names, common, 0.6, total - common, color=COMMON_COLOUR, label="common")
    if scenario.n_eve:
        kind, leaked = "secrecy rate", rates["eve_rates"].max(axis=0)
        streams = [f"stream\n{stream}" for stream in range(len(leaked))]
        axes.bar(streams, leaked, color=EVE_COLOUR, width=0.6, label="best eavesdropper")
    if scenario.objective in ("qos", "min_power", "energy_efficiency_qos"):
        axes.hlines(scenario.rate_floor, -0.45, len(names) - 0.55, color="black", label="floor")
    own.set_label("private" if np.ndim(common) else kind)
    title = f"{kind.capitalize()}s"
    if "decoding_order" in rates:
        title += f"\ndecoding order: {' '.join(map(str, rates['decoding_order']))}"
    axes.set_title(title, fontsize=10)
    axes.set(ylabel="Rate (bit/s/Hz)", ylim=(0.0, 1.3 * max(axes.dataLim.ymax, 1e-3)))
    axes.tick_params(axis="x", labelsize=8)
    axes.legend(fontsize=8, loc="upper right", ncols=2, handlelength=1.2, columnspacing=1.0)


def _draw_budget(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    ledgers = scene.ledgers or {}
    pus = np.arange(len(ledgers["budget_left"]))
    axes.bar(pus, ledgers["budget_left"], color=PU_COLOUR, width=0.6)
    axes.axhline(ledgers["slots_left"][0], color="black", linestyle="--", label="share of slots left")
    axes.set_xticks(pus, [f"PU{pu}" for pu in pus], fontsize=8)
    axes.set(ylabel="Share of the episode's budget (0 to 1)", ylim=(0.0, 1.15))
    axes.set_title("Budget left before this slot", fontsize=10)
    axes.legend(fontsize=8, loc="upper right")


def _draw_queues(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    ledgers = scene.ledgers or {}
    n_su, deadline = ledgers["queues"].shape
    sus, columns = np.nonzero(ledgers["queues"])
    axes.barh(sus, 0.9, 0.6, columns + 0.55, fill=False, edgecolor=SU_COLOUR)
    axes.barh(sus, 0.9 * ledgers["queues"][sus, columns], 0.6, columns + 0.55, color=SU_COLOUR)
    axes.set_yticks(range(n_su), [f"SU{su}" for su in range(n_su)], fontsize=8)
    axes.set(xlabel="Time to the deadline (slots)", xlim=(0.4, deadline + 0.6), ylim=(n_su - 0.5, -0.5))
    axes.set_title("Packets before this slot (filled: unsent)", fontsize=10)


def _draw_gains(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    """Each active element's power gain, over both sides together, and what they all put out."""
    most_db, output_w = scenario.amplifier_gain_db or 0.0, (scene.rates or {}).get("surface_power_w", 0.0)
    gains = np.maximum(np.square(np.abs(scene.coefficients)).sum(axis=0), 1e-300)
    gains_db = 10.0 * np.log10(gains)
    floor = (gains_db.max() if gains.max() > 1e-300 else most_db) - RANGE_DB
    edges = np.arange(len(gains) + 1) - 0.5
    axes.stairs(np.maximum(gains_db, floor), edges, baseline=floor, fill=True, color=SURFACE_COLOUR)
    axes.axhline(most_db, color="black", label="most gain")
    for index, border in enumerate(edges[scenario.n_elements : -1 : scenario.n_elements]):
        axes.vlines(
            border, floor, most_db, color="black", linestyle=":", label="" if index else "next surface"
        )
    output = f"{w_to_dbm(output_w):.1f} dBm" if output_w else "none"
    axes.set_title(
        f"Gain of each element\noutput {output}, limit {scenario.surface_power_dbm:g} dBm", fontsize=10
    )
    axes.set(xlabel="Element", ylabel="Power gain (dB)", ylim=(floor, most_db + 0.2 * (most_db - floor)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.legend(fontsize=8, loc="upper right", ncols=2, handlelength=1.2, columnspacing=1.0)


def _draw_pilots(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    """How far each user's channel stands above a pilot's noise, under each pattern and the setting played."""
    names, colours = zip(*named_users(scenario), strict=True)
    users, count = np.arange(len(names)), min(scenario.pilot_patterns, MOST_PATTERNS)
    if count:
        patterns = pilot_patterns(scenario.surface_model, scenario.sizes.n_elements, count)
        places, levels = (
            users + np.linspace(-0.25, 0.25, count + 2)[1:-1, None],
            measured_snr_db(scenario, scene, patterns),
        )
        axes.scatter(places, levels, s=7, c=list(colours) * count, linewidths=0, label="a pattern")
    played = measured_snr_db(scenario, scene, scene.coefficients[None])[0]
    axes.hlines(played, users - 0.4, users + 0.4, color="black", label="this setting")
    axes.axhline(0.0, color=OFF_COLOUR, linestyle="--", linewidth=1)
    low, high = min(axes.dataLim.ymin, 0.0) - 2.0, max(axes.dataLim.ymax, 0.0) + 2.0
    axes.set_xticks(users, names, fontsize=8, rotation=90 if len(users) > 7 else 0)
    axes.set(
        ylabel="SNR of a measurement (dB)",
        xlim=(-0.7, len(users) - 0.3),
        ylim=(low, high + 0.15 * (high - low)),
    )
    axes.set_title(f"What is measured ({scenario.pilot_patterns} patterns)", fontsize=10)
    axes.legend(fontsize=8, loc="upper right", ncols=2, handlelength=1.2, columnspacing=1.0)


def _draw_sensing(axes: Axes, scenario: Scenario, scene: Scene) -> None:
    """A row for what was sensed; and once the slot is played, for the truth and for the agent's choice."""
    known, pus = {**(scene.ledgers or {}), **(scene.rates or {})}, np.arange(scenario.n_pu)
    rows = {"pu_on": "is on", "pu_sensed": "was sensed on", "pu_lifted": "was left unprotected"}
    write = functools.partial(axes.text, 0.5, ha="center", va="center", fontsize=9, transform=axes.transAxes)
    for row, (name, label) in enumerate(rows.items()):
        write(0.93 - row / 3, label)
        if name in known:
            faces = np.where(known[name], PU_COLOUR, "white").tolist()
            axes.bar(pus, 0.5, 0.6, 2.15 - row, color=faces, edgecolor=PU_COLOUR)
        else:
            write(0.8 - row / 3, "not yet known", color="0.5")
    axes.set_xticks(pus, [f"PU{pu}" for pu in pus], fontsize=8)
    axes.set(xlim=(-0.6, len(pus) - 0.4), ylim=(0.0, 3.0), yticks=[])
    axes.set_title("Each PU in this slot (filled: yes)", fontsize=10)
