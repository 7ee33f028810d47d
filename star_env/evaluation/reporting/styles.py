"""What every figure shares: each method's colour and marker."""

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
    "ppo": ("#7b3fe4", "P"),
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
