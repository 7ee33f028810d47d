import re
import runpy
import tomllib
import warnings

import gymnasium as gym
import pytest

from star_env.scenario import KEYWORDS
from support import ROOT, assert_commands_parse, blocks, run_python_of

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
with_tables = runpy.run_path(str(ROOT / "tools" / "tables.py"))["with_tables"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_python_runs_its_commands_parse_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    # make integration runs the others.
    if page.parent.name != "tutorials" and page.name not in ("README.md", "libraries.md"):
        run_python_of(page)
    assert_commands_parse("".join(blocks(page, "sh")), monkeypatch)

    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_environment_page_has_every_keyword_and_the_true_layout():
    page = (ROOT / "docs" / "environment.md").read_text(encoding="utf-8")
    assert [name for name in KEYWORDS if f"| `{name}` |" not in page] == []
    assert page == with_tables(page), "Run python tools/tables.py"
    for name, part in gym.make("StarCR-v0").observation_space.layout.slices.items():
        assert name.endswith("side") or re.search(rf"\| `{name}` \|[^|]*\| {part.start}:{part.stop} \|", page)


def test_the_page_of_commands_has_every_command_and_its_flags():
    page = (ROOT / "docs" / "reference" / "commands.md").read_text(encoding="utf-8")
    assert page == with_tables(page), "Run python tools/tables.py"
    files = [each for package in ("star_env", "agents") for each in (ROOT / package).rglob("commands/*.py")]
    source = "".join(each.read_text(encoding="utf-8") for each in files)
    assert set(re.findall(r'prog="(.+?)"', source)) == set(re.findall(r"flags: (star-[\w ]+) -->", page))
    written_out = set(re.findall(r'add_argument\(\s*"(--[\w-]+)"', source))
    assert len(written_out) > 20
    assert written_out <= set(re.findall(r"^\| `(--[\w-]+)", page, re.MULTILINE))


def test_the_page_for_papers_names_only_true_keywords_and_its_example_has_no_idle_one():
    page = ROOT / "docs" / "keywords_of_a_paper.md"
    tables = page.read_text(encoding="utf-8").partition("## Nodes")[2].partition("## Baselines")[0]
    named = set(re.findall(r"`(\w+)[`=]", tables))
    assert len(named) > 40
    assert named <= set(KEYWORDS)
    with warnings.catch_warnings(action="error"):
        variables = {}
        exec(blocks(page, "python")[0].partition("best =")[0], variables)
    assert variables["problem"].sbs_ris.shape == (32, 8)
    assert variables["problem"].ris_su.shape == (4, 1, 32)


def test_the_readme_cites_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    assert f"{{Version {version}}}" in blocks(ROOT / "README.md", "bibtex")[0]
