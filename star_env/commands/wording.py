"""The library's messages, which speak of keywords, reworded for a command line."""

import ast
import json
import re
from collections.abc import Callable

_SIDES = "1 for the reflect side, 0 for the transmit side, or one for each user, as in 0,1,1"
_EXAMPLES = {
    "su_side": f"1 ({_SIDES})",
    "pu_side": f"1 ({_SIDES})",
    "eve_side": f"1 ({_SIDES})",
    "noise_dbm": "-90 (or your own value)",
    "eve_noise_dbm": "-90 (or your own value)",
    "power_dbm": "20 (or your own value)",
    "it_limit_dbm": "-90 (or your own value)",
}
"""What may follow the flag of a field that a channel file lacks."""
_KEYS = r"\bkeys=(\{'\w+': (?:[^{}]|\{\d+\})*\})"
_SETTING = r"(?<![\w/=-])(got )?(\w+)=('[\w:.]+'(?:(?:,| or) '\w+')*|-?\w+(?:\.\d+)?(?![\w/]))"
"""A keyword with its value, or with several to choose from."""


def in_flags(message: str, flag: Callable[[str], str]) -> str:
    """Reword a message. `flag` gives a keyword's flag, or "" if the command has none for it."""
    settings = re.findall(_SETTING, re.sub(rf"{_KEYS}|\w+\([^()]*\)", "", message))
    hints = dict.fromkeys(
        " or ".join(f"{flag(name)} {value}" for value in re.findall(r"'(.*?)'", values) or [values])
        for got, name, values in settings
        if flag(name) and not got
    )

    def passed(match: re.Match[str]) -> str:
        names = [name for name in match[1].split(" or ") if flag(name)]
        return f"pass {flag(names[0])} {_EXAMPLES.get(names[0], 'VALUE')}" if names else "give it in the file"

    message = re.sub(_KEYS, _as_pairs, message)
    message = re.sub(
        r"\b(?:in )?keys(?= names|[.:,])", lambda m: m[0].replace("keys", "--channel-keys"), message
    )
    message = re.sub(r"pass (\w+(?: or \w+)*) as an argument", passed, message)
    message = re.sub(r"(?<=Give )\w+(?= as a list)", lambda m: flag(m[0]) or m[0], message)
    return f"{message} (As flags: {', '.join(hints)})" if hints else message


def _as_pairs(match: re.Match[str]) -> str:
    keys = ast.literal_eval(match[1]).items()
    typed = (f"{field}={'null' if name is None else name}" for field, name in keys)
    return " ".join(["--channel-keys", *(json.dumps(x) if re.search(r"[^\w=.]", x) else x for x in typed)])
