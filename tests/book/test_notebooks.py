"""Runs the chapters as a reader downloads them: each in an empty folder, with nothing of the checkout on the path."""

import os
import re
import sys
from pathlib import Path

import pytest

BOOK = Path(__file__).parents[2] / "book"
CHAPTERS = sorted(path.stem for path in BOOK.glob("*.md") if "{code-cell}" in path.read_text(encoding="utf-8"))
pytestmark = pytest.mark.skipif(
    "PAPER_REPRO_BROWSER" not in os.environ, reason="build the book and set PAPER_REPRO_BROWSER=chromium"
)


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_downloaded_chapter_runs_in_an_empty_folder(name, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.syspath_prepend(BOOK / "_ext")
    from kernels import Kernel

    notebook = nbformat.read(BOOK / "_build/html/_sources" / f"{name}.ipynb", 4)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert not re.findall(r"```\{.*|:::.*|(?<!`)\{\w+(?::\w+)?\}`.*", prose)
    for variable in ("PYTHONPATH", "PAPER_REPRO_FIGURES", "PAPER_REPRO_DATA"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    nbclient.NotebookClient(notebook, kernel_manager_class=Kernel, timeout=300).execute(cwd=str(tmp_path))
    assert any(cell.get("outputs") for cell in notebook.cells)
