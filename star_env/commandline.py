"""What star-train and star-evaluate share: scenario flags, and errors without tracebacks."""

import argparse
import ast
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from . import ENVIRONMENTS
from .checks import nearest_hint
from .files.scenarios import load_scenario
from .scenario import CHOICES, KEYWORDS
from .surfaces import SURFACES


class Parser(argparse.ArgumentParser):
    """Takes values such as -100,-80 without an equals sign, and suggests the flag nearest to a wrong one."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **kwargs)
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def parse(self, arguments: Sequence[str]) -> argparse.Namespace:
        """Parse, with --n_elements read as --n-elements."""
        dashed = [re.sub(r"^--[\w-]+", lambda flag: flag[0].replace("_", "-"), each) for each in arguments]
        namespace, unknown = self.parse_known_args(dashed)
        if unknown:
            hint = nearest_hint(unknown[0].split("=")[0], self._option_string_actions)
            self.error(f"unknown argument {unknown[0]}.{hint}")
        return namespace


def parse_value(text: str) -> Any:
    """A number, a list of numbers, true, false, null, a {...} mapping, or else the text itself."""
    constants = {"true": True, "false": False, "null": None}
    try:
        return constants[text] if text in constants else ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "scenario", "Flags override the file, which overrides the id's presets."
    )
    group.add_argument("--env", choices=ENVIRONMENTS, metavar="ID", help=f"one of {', '.join(ENVIRONMENTS)}")
    group.add_argument("--scenario", metavar="FILE", help="a TOML or JSON file of the keywords below")
    for name, field in KEYWORDS.items():
        choices = {"surface": SURFACES, **CHOICES}.get(name)
        text = field.metadata["help"] + (f": {', '.join(choices)}" if choices else "")
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=str if name == "channels" else parse_value,
            default=argparse.SUPPRESS,
            metavar="FILE" if name == "channels" else "X",
            help=text if field.default is None else f"{text} (default {field.default})",
        )


def scenario_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords that `--env`, `--scenario` and the single flags add up to."""
    from_file = load_scenario(arguments.scenario) if arguments.scenario else {}
    flags = {name: value for name, value in vars(arguments).items() if name in KEYWORDS}
    return ENVIRONMENTS[arguments.env or "StarCR-v0"] | from_file | flags


def run_command(program: str, command: Callable[[], None], after_interrupt: str) -> None:
    """Run a command. Bad input ends it with one line and status 2, and Ctrl-C with status 130."""
    try:
        command()
    except (ValueError, TypeError, OSError, ModuleNotFoundError) as error:
        print(f"{program}: error: {error}", file=sys.stderr)
        raise SystemExit(2) from None
    except KeyboardInterrupt:
        print(f"\n{program}: interrupted. {after_interrupt}", file=sys.stderr)
        raise SystemExit(130) from None
