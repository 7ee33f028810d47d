"""What make tutorials and make docs have built, and the pages whose examples are slow."""

import html
import importlib
import re

import nbformat
import numpy as np
import pytest
from markdown_it import MarkdownIt

import star_env
from support import ROOT, run_python_of

SITE = ROOT / "build" / "site"
TUTORIALS = sorted(each.stem for each in (ROOT / "docs" / "tutorials").glob("*.md"))
PAGES = sorted((ROOT / "docs").rglob("*.md"))


def test_the_readme_learns_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = run_python_of(ROOT / "README.md")
    assert variables["truncated"]
    assert np.mean(variables["rates"]) == pytest.approx(0.34, abs=0.005)
    ppo, *others = variables["table"]["sum_rate"]
    assert ppo == pytest.approx(3.3, abs=0.35)  # Another processor's rounding is as good as another seed.
    np.testing.assert_allclose(others, [1.2, 5.0, 5.1], atol=0.1)
    assert variables["best"].sum_rate == pytest.approx(15.9, abs=0.1)


def test_the_examples_for_other_libraries_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    variables = run_python_of(ROOT / "docs" / "libraries.md")
    assert variables["batch"]["next", "reward"].shape == (64, 40, 1)
    assert variables["envs"].reset(seed=0)[0].shape == (4, 43)
    wanted = variables["agent"].predict(variables["observations"])[0]
    np.testing.assert_allclose(variables["actions"].detach(), wanted, atol=2e-3)


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_tutorial_ran_without_a_warning_and_the_site_has_its_plots(name):
    notebook = nbformat.read(ROOT / "build" / "tutorials" / f"{name}.ipynb", as_version=4)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [each["text"] for each in outputs if each.get("name") == "stderr"] == []
    plots = sum("image/png" in each.get("data", ()) for each in outputs)
    assert (
        (SITE / "tutorials" / f"{name}.html").read_text(encoding="utf-8").count(f'src="{name}_') == plots > 0
    )


@pytest.mark.parametrize(
    "package", ["star_env", "star_env.evaluation", "star_baselines", "star_agents", "star_agents.training"]
)
def test_the_reference_has_every_public_name(package):
    page = (SITE / "reference" / f"{package.split('.')[-1]}.html").read_text(encoding="utf-8")
    assert [
        name for name in importlib.import_module(package).__all__ if f'id="{package}.{name}"' not in page
    ] == []
    assert not re.search(r">_(setting|keyword)<", page)
    assert "<blockquote>" not in page  # What Markdown makes of an example that was not recognised.


def test_the_gallery_names_each_task_and_test_set():
    page = (SITE / "tasks.html").read_text(encoding="utf-8")
    names = [name for task in star_env.tasks.TASKS for name in (task.env_id, task.test_set) if name]
    assert [name for name in names if name not in page] == []


def test_the_site_loads_nothing_from_elsewhere():
    pages = list(SITE.rglob("*.html"))
    assert len(pages) > 20
    for page in pages:
        assert not re.findall(
            r'<(?:script|link|img|iframe)[^>]*"(?:https?:)?//[^>]*>', page.read_text(encoding="utf-8")
        )


def formulas(page):
    prose = re.sub(
        r"^```.*?^```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE
    )
    return [block or inline for block, inline in re.findall(r"\$\$(.+?)\$\$|\$(.+?)\$", prose, re.DOTALL)]


@pytest.mark.parametrize("page", [each for each in PAGES if formulas(each)], ids=lambda page: page.name)
def test_each_formula_is_typeset_in_the_site_and_survives_githubs_markdown(page):
    built = (SITE / page.relative_to(ROOT / "docs")).with_suffix(".html").read_text(encoding="utf-8")
    assert built.count("<math ") == len(formulas(page))
    plain = html.unescape(MarkdownIt().enable("table").render(page.read_text(encoding="utf-8")))
    assert [each for each in formulas(page) if f"${' '.join(each.split())}$" not in tidied(plain)] == []


def tidied(text):
    """With single spaces, and none inside the dollar signs of a block."""
    return re.sub(r"\$\$ ?(.+?) ?\$\$", r"$\1$", " ".join(text.split()))
