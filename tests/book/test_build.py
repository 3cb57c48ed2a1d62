"""Builds books of one page with the real configuration."""

import shutil
from pathlib import Path

import pytest

from paper_repro.cli.progress import Display
from paper_repro.cli.reproduce import build_book

pytest.importorskip("jupyter_book", reason="needs the book extra")
BOOK = Path(__file__).parents[2] / "book"


@pytest.fixture
def build(tmp_path, capsys):
    def build(cell, **options):
        shutil.copytree(BOOK / "_ext", tmp_path / "_ext")
        for name in ("_config.yml", "references.bib"):
            shutil.copy(BOOK / name, tmp_path)
        (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: index\n", encoding="utf-8")
        page = f"---\nfile_format: mystnb\nkernelspec:\n  name: python3\n---\n# A\n```{{code-cell}}\n{cell}\n```\n"
        (tmp_path / "index.md").write_text(page, encoding="utf-8")
        with Display() as display:
            return build_book(tmp_path, tmp_path, display, **options), *capsys.readouterr()

    return build


def test_a_sound_page_builds_with_one_line_of_progress(build, tmp_path):
    built, out, err = build("!paper-repro --help", strict=True)
    assert (built, err) == (True, "Building the book\n")
    assert out.startswith("Book: file://")
    assert b"Rebuild, verify and use" in (tmp_path / "_build/html/index.html").read_bytes()


@pytest.mark.parametrize("strict", [False, True])
def test_a_warning_costs_the_book_only_when_strict(build, strict):
    built, out, _ = build("import warnings; warnings.warn('from another package')", strict=strict)
    assert built == ("Book: " in out) == (not strict)


@pytest.mark.parametrize("command", ["no-such-program", "paper-repro fit no-such-file --tau 1"])
def test_a_failing_shell_cell_stops_the_build(build, command):
    built, _, err = build(f"!{command}")
    assert not built
    assert "no-such-" in err
