"""``paper-repro reproduce``."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from typer import Exit

from .figures import Out, figures
from .output import FAILED, say
from .verify import run_checks


def reproduce(out: Out = Path("figures")) -> None:
    """Check the claims, rebuild the figures and, in a checkout, build the book."""
    out.mkdir(parents=True, exist_ok=True)
    say("Checking the paper's claims")
    passed = run_checks([])
    figures(out=out)
    print(f"Figures: {out.resolve()}", flush=True)
    book = Path("book").resolve()
    if not ((book / "_config.yml").is_file() and Path("proofs_checks").is_dir()):
        say("The book is built only from the top of a checkout, so it was skipped.")
    elif find_spec("jupyter_book") is None:
        say('The book was skipped: it needs the "book" extra, pip install ".[book]".')
    else:
        passed &= _build_book(book, out)
    if not passed:
        raise Exit(FAILED)


def _build_book(book: Path, figures: Path) -> bool:
    say("Building the book; its pages run as it builds")
    shutil.rmtree(book / "_build", ignore_errors=True)  # a rebuild would hide warnings
    build = [
        sys.executable,
        "-c",
        "from jupyter_book.cli.main import main; main()",
        "build",
        str(book),
        "-W",
        "-n",
        "--keep-going",
    ]
    # The pages' kernel and shell commands must come from this environment, even if it is not activated.
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = os.environ | {"PAPER_REPRO_FIGURES": str(figures.resolve()), "PATH": path}
    process = subprocess.Popen(build, env=environment, stdout=subprocess.PIPE, text=True)
    with process:
        for line in process.stdout or ():
            if "Executing notebook" in line or "Starting inline execution" in line:
                say(Path(line.rpartition(".md")[0]).name, "  running ")
    if process.returncode == 0:
        print(f"Book: {(book / '_build/html/index.html').as_uri()}")
    else:
        say("The book did not build cleanly; see the messages above.")
    return process.returncode == 0
