"""docs/tasks.md shows every registered id, and its table is the code's."""

import re
import runpy

import pytest

from support import ROOT

GALLERY = runpy.run_path(str(ROOT / "tools" / "gallery.py"))
PAGE = GALLERY["PAGE"].read_text(encoding="utf-8")
IDS = GALLERY["registered_ids"]()
SECTIONS = re.split(r"^(?=## )", PAGE, flags=re.MULTILINE)


def pictures_of(env_id):
    """Those of the section that has its heading, as a subsection or as its own."""
    (section,) = (each for each in SECTIONS if re.search(rf"^###? {env_id}\n\n[^#]", each, re.MULTILINE))
    return re.findall(r"!\[[^]]+\]\((figures/[^)]+)\)", section)


def test_its_table_is_that_of_the_code():
    assert GALLERY["with_table"](PAGE) == PAGE, "Run python tools/gallery.py"
    assert "| [`StarCR-v0`](#starcr-v0) | 1,396 | 160 | 32 | `default-v0` |" in PAGE


def test_its_headings_name_the_registered_ids_and_no_others():
    assert sorted(re.findall(r"^###? (Star\w+-\S+)$", PAGE, re.MULTILINE)) == sorted(IDS)


@pytest.mark.parametrize("env_id", IDS)
def test_an_id_has_a_section_with_a_picture(env_id):
    pictures = pictures_of(GALLERY["SHORT_FORMS"].get(env_id, env_id))
    assert pictures
    assert all((ROOT / "docs" / each).exists() for each in pictures)


def test_the_script_draws_just_the_pictures_that_are_kept_and_shown():
    kept = {each.stem.removeprefix("task_") for each in (ROOT / "docs" / "figures").glob("task_*.png")}
    assert set(GALLERY["PICTURES"]) == kept == set(re.findall(r"figures/task_(\w+)\.png", PAGE))


@pytest.mark.parametrize("name", ["easy", "budget", "sensing"])
def test_it_can_draw(name):
    assert GALLERY["PICTURES"][name]().std() > 0
