"""The convergence plot of ``paper-repro fit --plot``."""

from pathlib import Path

import matplotlib
import numpy as np

from .._files import atomic_write
from ..driver import Result
from . import style


def save_history(result: Result, title: str, path: Path) -> None:
    passes, error = result.history["passes"], result.history["error"]
    shown = np.isfinite(error)
    with matplotlib.rc_context(style.RC), atomic_write(path) as stream:
        figure, ((axes,),) = style.panels(1, 1, 3)
        axes.plot(passes[shown], np.maximum(error[shown], 1e-16), color=style.BLUE, marker="o", ms=3)
        axes.set(xlabel=style.PASSES, ylabel="relative duality gap", yscale="log")
        axes.set_title(title, parse_math=False)  # a $ in a file's name is not TeX
        figure.savefig(stream, format=path.suffix[1:].lower())
