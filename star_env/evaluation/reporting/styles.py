"""What every figure shares: each method's colour and marker, and each keyword's name in words."""

import zlib
from typing import Any

_BLUE, _RED, _GREEN, _PINK = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
_GREY, _ORANGE, _SKY, _BLACK, _WINE = "#777777", "#e69f00", "#56b4e9", "#000000", "#882255"
COLOURS = (_BLUE, _RED, _GREEN, _PINK, "#555555", _ORANGE, _SKY, _BLACK, _WINE)
MARKERS = "os^Dv<>P"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_KNOWN = {
    "joint": (_BLACK, "o"),
    "joint@truth": ("#332288", "*"),
    **dict.fromkeys(("none", "no surface"), (_GREY, "v")),
    "random": (_ORANGE, "D"),
    "random-zf": ("#b8860b", "d"),
    "random-mrt": ("#88aa00", "d"),
    "random-action": ("#aaaaaa", "x"),
    **dict.fromkeys(("bcd", "sca", "pdd"), (_RED, "s")),
    "element-search": ("#44aa99", "X"),
    "bcd-priced": (_WINE, "s"),
    "sdr": ("#999933", "<"),
    "evolution": ("#8c510a", ">"),
    "bound": ("#444444", "_"),
    "bound-one-su": ("#aaaaaa", "_"),
    "ddpg": (_BLUE, "^"),
    "td3": (_GREEN, "s"),
    "sac": (_PINK, "v"),
    "ppo": (_SKY, "P"),
    "untrained": ("#bbaa88", "p"),
    "generalist": (_GREEN, "P"),
    **dict.fromkeys(("gradient-independent", "fair", "tracking", "budget", "queue"), (_BLUE, "^")),
    **dict.fromkeys(("active", "pilots", "blind", "sensing"), (_BLUE, "^")),
    "gradient-coupled": (_SKY, "^"),
    "rl-independent": (_PINK, "h"),
    "rl-coupled": ("#aa4499", "h"),
    **dict.fromkeys(("joint-predicted", "price-rule", "deadline-index", "kalman", "memoryless"), (_RED, "<")),
    **dict.fromkeys(("clairvoyant", "max-weight", "belief"), (_WINE, ">")),
    "earliest-deadline": ("#999933", "s"),
    # Figures that compare surfaces under one method.
    **dict.fromkeys(("independent", "STAR-RIS"), (_BLUE, "o")),
    "coupled": (_RED, "s"),
    "equal_split": (_GREEN, "^"),
    "conventional": (_PINK, "D"),
    "mode_switching": (_ORANGE, "<"),
    "time_switching": (_WINE, ">"),
}
"""Methods share a colour only if they belong to different tasks."""
_SPARE = (
    *("#4477aa", "#ee6677", "#228833", "#66ccee", "#aa3377", "#44aa99", "#cc3311"),
    *("#7b3fe4", "#88aa00", "#ee3399", "#005566", "#b8860b", "#1f4fff"),
)

_WORDS = {
    "n_elements": "number of surface elements, N",
    "n_su": "number of secondary users, L",
    "n_pu": "number of primary users, K",
    "sbs_antennas": "number of base station antennas, M",
    "su_antennas": "antennas of each secondary user",
    "pu_antennas": "antennas of each primary user",
    "n_eve": "number of eavesdroppers, E",
    "access": "multiple access scheme",
    "sic_residual": "share of a cancelled stream's power that remains",
    "power_dbm": "transmit power budget (dBm)",
    "it_limit_dbm": "interference limit at a primary user (dBm)",
    "it_peak_db": "peak over the interference limit (dB)",
    "phase_bits": "phase resolution (bits)",
    "csi_nmse": "normalised mean squared error of the channel estimate",
    "csi_delay_slots": "age of the channel estimate (slots)",
    "csi_history": "number of channel estimates observed",
    "speed_mps": "speed of the users (m/s)",
    "rate_floor": "least rate of each user (bit/s/Hz)",
    "reconfiguration_cost": "cost of reconfiguring (bit/s/Hz)",
    "element_spacing": "element spacing (wavelengths)",
    "packet_size": "packet size (bit/Hz)",
    "episode_slots": "length of an episode (slots)",
    "slot_s": "length of a slot (s)",
    "carrier_hz": "carrier frequency (Hz)",
    "amplifier_gain_db": "largest gain of an active element (dB)",
    "surface_noise_dbm": "noise of an active element (dBm)",
    "surface_power_dbm": "power budget of the surface (dBm)",
    "ris_positions_m": "positions of the surfaces (m)",
    "scatter_paths": "number of scattered paths",
    "pilot_patterns": "number of pilot patterns",
    "pilot_overhead": "share of a slot that each pilot pattern takes",
    "pu_stay_probability": "probability that a primary user keeps its state",
    "collision_cost": "cost of a collision",
}
_UNITS = {"dbm": "dBm", "db": "dB", "m": "m", "mps": "m/s", "hz": "Hz", "s": "s", "w": "W", "slots": "slots"}
_SPELT = {
    "su": "secondary user",
    "pu": "primary user",
    "eve": "eavesdropper",
    "sbs": "base station",
    "pbs": "primary base station",
    "ris": "surface",
    "it": "interference",
    "rician": "Rician",
    "exponent": "path-loss exponent",
}


def method_style(name: object) -> dict[str, Any]:
    """A method's colour and marker. They follow from its label alone, and so are the same in every figure.

    Example:
        >>> method_style("joint")
        {'color': '#000000', 'marker': 'o'}
    """
    number = zlib.crc32(str(name).encode())
    colour, marker = _KNOWN.get(str(name), (_SPARE[number % len(_SPARE)], MARKERS[number % len(MARKERS)]))
    return {"color": colour, "marker": marker}


def style(index: int) -> dict[str, Any]:
    """For other lines: colours and markers that stay apart in grey and for colour-blind readers."""
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


def keyword_label(keyword: str) -> str:
    """A keyword of the scenario as an axis label: in words, with its unit.

    Example:
        >>> keyword_label("pbs_power_dbm")
        'primary base station power (dBm)'
    """
    words = keyword.split("_")
    unit = f" ({_UNITS[words.pop()]})" if words[-1] in _UNITS else ""
    return _WORDS.get(keyword, " ".join(_SPELT.get(each, each) for each in words) + unit)
