"""``paper-repro reproduce``."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .output import FAILED
from .verify import run_checks


def reproduce(out: Annotated[Path, Option(help="Folder for the figures.")] = Path("figures")) -> None:
    """Rebuild the convergence figure."""
    from ..experiments import convergence

    passed = run_checks([])
    print(convergence.write(out))
    if not passed:
        raise Exit(FAILED)
