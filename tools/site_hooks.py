"""MkDocs hooks: the README as the front page, tutorials with their output, and packages by their names."""

import base64
import shutil
import tomllib
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority, get_plugin_logger
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
NOTEBOOKS, PACKAGES = ROOT / "build" / "tutorials", ROOT / "build" / "packages"
_log = get_plugin_logger("site")


@event_priority(100)
def on_config(config: MkDocsConfig) -> None:
    """mkdocstrings finds a package by its folder's name, and two of ours install under other names."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    shutil.rmtree(PACKAGES, ignore_errors=True)
    for name, folder in settings["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(
            ROOT / folder, PACKAGES / name, ignore=shutil.ignore_patterns("__pycache__", "shipped")
        )
    config.plugins["mkdocstrings"].config["handlers"]["python"]["paths"] = [str(PACKAGES)]


def on_files(files: Files, config: MkDocsConfig) -> None:
    """Add the pages at the root, and replace each tutorial that `make tutorials` has run."""
    for source, name in (("README.md", "index.md"), ("CONTRIBUTING.md", "CONTRIBUTING.md")):
        text = (ROOT / source).read_text(encoding="utf-8")
        files.append(File.generated(config, name, content=text.replace("](docs/", "](")))
    files.append(File.generated(config, "CITATION.cff", abs_src_path=str(ROOT / "CITATION.cff")))
    for page in [each for each in files if each.src_uri.startswith("tutorials/")]:
        built = NOTEBOOKS / f"{page.name}.ipynb"
        notebook = nbformat.read(built, as_version=4) if built.exists() else None
        if notebook is None or _sources(notebook) != _sources(jupytext.reads(page.content_string, "md")):
            _log.info(f"{page.src_uri} is shown without its output. Run make tutorials first.")
            continue
        page.content_string, pictures = _with_output(notebook, page.name)
        for name, content in (pictures | {built.name: built.read_bytes()}).items():
            files.append(File.generated(config, f"tutorials/{name}", content=content))


def _sources(notebook: Any) -> list[str]:
    return [cell.source for cell in notebook.cells]


def _with_output(notebook: Any, name: str) -> tuple[str, dict[str, bytes]]:
    """A notebook as Markdown, and the pictures that this refers to."""
    parts, pictures = [], dict[str, bytes]()
    for cell in notebook.cells:
        parts.append(f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source)
        for output in cell.get("outputs", ()):
            data = output.get("data") or {"text/plain": output["text"]}
            if "image/png" in data:
                picture = f"{name}_{len(pictures) + 1}.png"
                pictures[picture] = base64.b64decode(data["image/png"])
                parts.append(f"![The plot that the code above draws]({picture})")
            else:
                parts.append(f"```{{.text .output .no-copy}}\n{data['text/plain'].rstrip()}\n```")
    parts.append(f"[This page as a notebook]({name}.ipynb)")
    return "\n\n".join(parts), pictures
