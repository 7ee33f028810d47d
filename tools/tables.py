"""Write the manual's tables of keywords and of flags from the code: python tools/tables.py

Each table follows a comment that says what it lists:

- <!-- keywords: Geometry --> names parts of the scenario.
- <!-- flags: star-train, star-train study --> names commands, and lists the flags that just those have.
- <!-- flags: others --> lists the flags that no such table has, each with its commands.
"""

import argparse
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NoReturn
from unittest import mock

from star_env.commands import evaluate
from star_env.commands.flags import Parser
from star_env.scenario.keywords import ALL_PARTS, CHOICES, KEYWORDS

DOCS = Path(__file__).parents[1] / "docs"
PAGES = (DOCS / "environment.md", DOCS / "reference" / "commands.md")
_TABLE = re.compile(r"(<!-- (keywords|flags): ([\w ,-]+) -->\n)(?:\n?(?:\|.*\n)+)?")
_CODE = re.compile(r"--[a-z-]+|[\w/]*[_=@/][\w=@/:.,-]*\w|\bmodule:\w+")
_LISTED_ELSEWHERE = {
    "StarCR-v0": "[the ids](../tasks.md)",
    "default-v0": "[the test sets](../benchmarking.md#test-sets)",
    "joint": "[the named methods](../benchmarking.md#methods)",
}
"""The link that replaces a long list of choices, by a member of that list."""


def _keyword_table(parts: Sequence[str]) -> Iterator[str]:
    yield "| keyword | default | meaning |\n|---|---|---|\n"
    by_name = {part.__name__: part for part in ALL_PARTS}
    for name in (name for part in parts for name in by_name[part].names()):
        field = KEYWORDS[name]
        default = "" if field.default is None else f"`{field.default!r}`".replace("'", '"')
        text = re.sub(r"\b[a-z]+(?:_[a-z]+)+\b|module:name|\[\[.*\]\]", r"`\g<0>`", field.metadata["help"])
        choices = ", ".join(f'`"{each}"`' for each in CHOICES.get(name, ()))
        yield f"| `{name}` | {default} | {text}{choices and '. One of '}{choices} |\n"


class _Complete(Exception):
    """Stops a command before it parses anything, and carries its parser."""


def _parser_of(main: Callable[[Sequence[str]], None], *arguments: str) -> Parser:
    def stop(parser: Parser, _: Sequence[str]) -> NoReturn:
        raise _Complete(parser)

    with mock.patch.object(Parser, "parse", stop):
        try:
            main(arguments)
        except _Complete as complete:
            return complete.args[0]
    raise RuntimeError(f"{main.__module__} parses nothing, given {arguments}.")


def _parsers() -> Iterator[Parser]:
    """Those of both commands, and of the subcommands that their help lists."""
    from star_agents.training.commands import train  # The keywords need no PyTorch.

    for main in (train.main, evaluate.main):
        yield (parser := _parser_of(main))
        for name in re.findall(rf"^  {parser.prog} ([a-z]+)", parser.epilog or "", re.MULTILINE):
            yield _parser_of(main, name)


def _flag_cells(action: argparse.Action) -> str:
    def link(choices: re.Match[str]) -> str:
        return next(text for member, text in _LISTED_ELSEWHERE.items() if member in choices[0].split(", "))

    value = "" if action.nargs == 0 or action.metavar in (None, "X") else str(action.metavar)
    typed = " ".join([*action.option_strings, value]).strip() or action.dest.upper()
    text = re.sub(r"(?<=one of )(?:[\w-]+, ){8,}[\w-]+", link, _CODE.sub(r"`\g<0>`", action.help or ""))
    return f"`{typed}{'...' if action.nargs == '+' else ''}` | {text}"


@functools.cache
def _commands_of_flags() -> dict[str, list[str]]:
    """For each flag that is no keyword, by its cells, the commands that have it with that meaning."""
    commands: dict[str, list[str]] = {}
    for parser in _parsers():
        for action in parser._actions:
            if action.dest != "help" and action.dest not in KEYWORDS:
                commands.setdefault(_flag_cells(action), []).append(parser.prog)
    return commands


def _flag_table(wanted: str, page: str) -> Iterator[str]:
    flags = {cells: ", ".join(commands) for cells, commands in _commands_of_flags().items()}
    if wanted != "others":
        yield "| flag | meaning |\n|---|---|\n"
        yield from (f"| {cells} |\n" for cells, commands in flags.items() if commands == wanted)
        return
    yield "| flag | meaning | commands |\n|---|---|---|\n"
    for cells, commands in flags.items():
        if f"<!-- flags: {commands} -->" not in page:
            short = re.sub(r"star-\w+ (?!suite)", "", commands).replace("star-", "")
            yield f"| {cells} | {short} |\n"


def with_tables(page: str) -> str:
    """A page's text, with its tables as they should be."""

    def table(match: re.Match[str]) -> str:
        comment, kind, wanted = match.groups()
        lines = _keyword_table(wanted.split()) if kind == "keywords" else _flag_table(wanted, page)
        return f"{comment}\n{''.join(lines)}"

    return _TABLE.sub(table, page)


if __name__ == "__main__":
    for path in PAGES:
        text = path.read_text(encoding="utf-8")
        if with_tables(text) != text:
            path.write_text(with_tables(text), encoding="utf-8")
