"""What star-train and star-evaluate share: scenario flags, and errors without tracebacks."""

import argparse
import contextvars
import functools
import itertools
import re
import shlex
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from star_env.common.checks import nearest_hint
from star_env.elementwise import ENV_ID as ELEMENTWISE_ID
from star_env.scenario import KEYWORDS
from star_env.scenario.access import with_plain_access
from star_env.scenario.file import load_scenario
from star_env.scenario.presets import Presets
from star_env.tasks import ENVIRONMENTS

from .typed import (
    choice_of,
    choices_of,
    parse_keys,
    parse_keyword,
    parse_sweeps,
    parse_value,
    real_number,
    whole_number,
)
from .wording import in_flags

__all__ = [
    "Parser",
    "add_scenario_flags",
    "choice_of",
    "parse_sweeps",
    "parse_value",
    "real_number",
    "run_command",
    "scenario_keywords",
    "whole_number",
]

_running: contextvars.ContextVar["Parser | None"] = contextvars.ContextVar("running", default=None)
"""The parser of the command under way, which words its messages."""


class Parser(argparse.ArgumentParser):
    """Takes values such as -100,-80 without an equals sign, and suggests the flag nearest to a wrong one."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")
        self._typed: list[str] = []

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse, with --n_elements read as --n-elements."""
        dashed = [re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), each) for each in arguments]
        self._typed = dashed
        _running.set(self)
        namespace, unknown = self.parse_known_args(dashed)
        if unknown:
            hint = nearest_hint(unknown[0].split("=")[0], self._option_string_actions)
            self.error(f"unknown argument {unknown[0]}.{hint}")
        return namespace

    def in_flags(self, message: str) -> str:
        """Reword a message from the library in this command's flags, and quote what was typed for them."""

        def flag(name: str) -> str:
            spelt = "--" + ("channel_keys" if name == "keys" else name).replace("_", "-")
            return spelt if spelt in self._option_string_actions else ""

        quoted = [self._as_typed(name) for name in dict.fromkeys(re.findall(r"^\w+|\b[a-z]+_\w+", message))]
        message = in_flags(message, flag)
        typed = " ".join(dict.fromkeys(filter(None, quoted)))
        return f"{message} You gave: {typed}" if typed else message

    def _as_typed(self, name: str) -> str:
        """A keyword's flag or sweep with its values, as they stood on the command line; "" if absent."""
        flag, words = "--" + name.replace("_", "-"), []
        for index, word in enumerate(self._typed):
            if word.split("=")[0] == flag:
                values = itertools.takewhile(lambda each: not each.startswith("--"), self._typed[index + 1 :])
                words += [word, *values]
            elif word.replace("-", "_").startswith(f"{name}=") and self._typed[index - 1] == "--sweep":
                words += ["--sweep", word]
        return " ".join(word if re.fullmatch(r"\S+", word) else shlex.quote(word) for word in words)


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    """Add `--env`, `--scenario` and a flag for each keyword."""
    group = parser.add_argument_group(
        "scenario", "Flags override the file, which overrides the id's presets."
    )
    ids = [*ENVIRONMENTS, ELEMENTWISE_ID]
    group.add_argument("--env", type=choice_of(ids), metavar="ID", help=f"one of {', '.join(ids)}")
    group.add_argument("--scenario", metavar="FILE", help="a TOML or JSON file of keywords")
    several: dict[str, dict[str, Any]] = {
        "channels": {"nargs": "+", "metavar": "FILE"},
        "channel_keys": {"nargs": "+", "metavar": "FIELD=NAME"},
    }
    for name, field in KEYWORDS.items():
        choices = choices_of(name)
        text = field.metadata["help"] + (f": {', '.join(choices)}" if choices else "")
        group.add_argument(
            f"--{name.replace('_', '-')}",
            default=argparse.SUPPRESS,
            **several.get(name, {"type": functools.partial(parse_keyword, name), "metavar": "X"}),
            help=text if field.default is None else f"{text} (default {field.default})",
        )


def scenario_keywords(
    arguments: argparse.Namespace,
    presets: Mapping[str, Any] | None = None,
    varied: Mapping[str, Iterable[Any]] | None = None,
    without: Collection[str] = (),
) -> dict[str, Any]:
    """The keywords that `--env`, `--scenario` and the single flags add up to.

    Args:
        presets: a test set's keywords. Like the id's, they give way to the rest.
        varied: values that the command will go on to set, to which presets give way too; by default those
            of `--sweep`.
        without: presets to leave out, since the command sets them itself.
    """
    from_file = load_scenario(arguments.scenario) if arguments.scenario else {}
    flags = {name: value for name, value in vars(arguments).items() if name in KEYWORDS}
    if len(flags.get("channels", ())) == 1:
        flags["channels"] = flags["channels"][0]
    if "channel_keys" in flags:
        flags["channel_keys"] = parse_keys(flags["channel_keys"])
    presets = {**(presets or {}), **ENVIRONMENTS.get(arguments.env, {})}
    keywords = Presets({name: x for name, x in presets.items() if name not in without}) | from_file | flags
    for name, values in (varied or parse_sweeps(getattr(arguments, "sweep", ()))).items():
        keywords = keywords.making_room_for(name, values)
    return with_plain_access(keywords)


def run_command(program: str, command: Callable[[], None], after_interrupt: str) -> None:
    """Run a command. Bad input ends it with one line and status 2, and Ctrl-C with status 130."""

    def worded(message: object) -> str:
        parser = _running.get()
        return parser.in_flags(str(message)) if parser else str(message)

    @functools.cache
    def warn_once(message: str) -> None:
        print(f"warning: {worded(message)}", file=sys.stderr)

    _running.set(None)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: warn_once(str(message))
            command()
    except (ValueError, TypeError, OSError, ModuleNotFoundError, MemoryError) as error:
        print(f"{program}: error: {worded(str(error) or 'out of memory.')}", file=sys.stderr)
        raise SystemExit(2) from None
    except KeyboardInterrupt:
        print(f"\n{program}: interrupted. {after_interrupt}", file=sys.stderr)
        raise SystemExit(130) from None
