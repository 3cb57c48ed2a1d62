"""``paper-repro reproduce``."""

from pathlib import Path
from typing import Annotated

from typer import Option


def reproduce(out: Annotated[Path, Option(help="Folder for the figures.")] = Path("figures")) -> None:
    """Rebuild the convergence figure."""
    from ..experiments import convergence

    print(convergence.write(out))
