"""The tables of docs/algorithms.md name only files and identifiers that the code has."""

import re

from support import ROOT


def test_each_table_of_symbols_names_what_its_folder_has():
    page = (ROOT / "docs" / "algorithms.md").read_text(encoding="utf-8")
    tables = re.findall(r"^\| symbol \| in `(.+)` \|\n((?:\|.*\n)+)", page, re.MULTILINE)
    assert len(tables) == page.count("| symbol |") > 0
    for place, rows in tables:
        files = [ROOT / place] if place.endswith(".py") else list((ROOT / place).rglob("*.py"))
        words = re.findall(r"\w+", "".join(each.read_text(encoding="utf-8") for each in files))
        assert set(re.findall(r"`(.+?)`", rows)) - {*words, *(each.name for each in files)} == set(), place
