"""Write the manual's tables of keywords from the scenario's parts: python tools/tables.py

Each table follows a comment that names its parts, such as <!-- keywords: Geometry -->.
"""

import re
from pathlib import Path

from star_env.scenario.keywords import ALL_PARTS, CHOICES, KEYWORDS

PAGE = Path(__file__).parents[1] / "docs" / "environment.md"
_TABLE = re.compile(r"(<!-- keywords: ([\w ]+) -->\n)\n?(?:\|.*\n)*")


def _row(name: str) -> str:
    field = KEYWORDS[name]
    default = "" if field.default is None else f"`{field.default!r}`".replace("'", '"')
    text = re.sub(r"\b[a-z]+(?:_[a-z]+)+\b|module:name|\[\[.*\]\]", r"`\g<0>`", field.metadata["help"])
    choices = ", ".join(f'`"{each}"`' for each in CHOICES.get(name, ()))
    return f"| `{name}` | {default} | {text}{choices and '. One of '}{choices} |\n"


def with_tables(page: str) -> str:
    """A page's text, with its tables as they should be."""
    parts = {part.__name__: part for part in ALL_PARTS}

    def table(match: re.Match[str]) -> str:
        rows = (_row(name) for part in match[2].split() for name in parts[part].names())
        return f"{match[1]}\n| keyword | default | meaning |\n|---|---|---|\n{''.join(rows)}"

    return _TABLE.sub(table, page)


if __name__ == "__main__":
    PAGE.write_text(with_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
