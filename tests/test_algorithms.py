"""The maps from the symbols of docs/algorithms.md to the code name only what the code has."""

import ast
import re

import pytest

from support import ROOT

HEADING = "The symbols of docs/algorithms.md in this folder:"
FOLDERS = (
    "star_env/model",
    "star_env/solvers",
    "star_env/solvers/general",
    "star_env/solvers/duality",
    "baselines/joint",
    "agents/compiled",
)


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_packages_map_of_symbols_names_what_its_folder_has(folder: str) -> None:
    docstring = ast.get_docstring(ast.parse((ROOT / folder / "__init__.py").read_text(encoding="utf-8")))
    named = set(re.findall(r"`(.+?)`", (docstring or "").partition(HEADING)[2]))
    files = [each for each in (ROOT / folder).rglob("*.py") if each.name != "__init__.py"]
    words = re.findall(r"\w+", "".join(each.read_text(encoding="utf-8") for each in files))
    assert named
    assert named - {*words, *(each.name for each in files)} == set()
