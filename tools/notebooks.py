"""Run a tutorial, and write it as a notebook with its output.

python tools/notebooks.py PAGE.md NOTEBOOK.ipynb
"""

import os
import sys
import tempfile
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

from star_env.common.atomic import write_text
from star_env.common.waiting import ANNOUNCED

CLAIMS = Path(__file__).parents[1] / "tests" / "integration" / "claims"
"""For each tutorial, assertions on its variables: what its text says of results that it does not quote."""


def run(page: Path, afterwards: str) -> nbformat.NotebookNode:
    """Run a page in an empty folder, and then the code `afterwards`, which is left out of the result."""
    notebook = jupytext.read(page)
    notebook.cells.append(nbformat.v4.new_code_cell(afterwards))
    with tempfile.TemporaryDirectory() as folder:
        no_ports = Config({"KernelManager": {"transport": "ipc", "ip": str(Path(folder, "kernel"))}})
        NotebookClient(
            notebook,
            kernel_name="python3",
            resources={"metadata": {"path": folder}},
            record_timing=False,
            config=no_ports,
        ).execute()
    notebook.cells.pop()
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return notebook


def main() -> None:
    os.environ[ANNOUNCED] = "1"  # The page must not depend on whether the kernels were compiled before.
    page, target = map(Path, sys.argv[1:])
    notebook = run(page, (CLAIMS / f"{page.stem}.py").read_text(encoding="utf-8"))
    target.parent.mkdir(parents=True, exist_ok=True)
    write_text(target, nbformat.writes(notebook))


if __name__ == "__main__":
    main()
