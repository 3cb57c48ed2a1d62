"""Total-variation deblurring, problem (1.2), with the pixels kept in [0, 1]."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .._checks import Array
from ..baselines import PD3O
from ..data.datasets import Dataset
from ..driver import solve
from ..functions import Box, GroupL21, LeastSquares
from ..operators import Convolution, Gradient2D
from ..problem import Problem
from . import style
from .experiment import Experiment
from .fused import THREE_TERM, against_rivals
from .protocol import FACTORS, REFINEMENTS, Contest
from .verdicts import standings

SIDE, BLUR, NOISE, WEIGHT, BUDGET, CERTIFIED = 128, 1.2, 0.03, 0.006, 1200, 1e-7


def _certificate(problem: Problem, x: Array, p: Array | None) -> tuple[float, float]:
    """The duality gap with f linearised at x, which is finite because the box is bounded."""
    assert p is not None
    value, gradient = problem.objective(x), problem.f.gradient(x)
    lower = (
        problem.f(x)
        - gradient @ x
        - problem.g.conjugate_value(-gradient - problem.D.T @ p)
        - problem.h.conjugate_value(p)
    )
    return value, float(value - lower)


def run(data: Dataset) -> pd.DataFrame:
    clean = data.A.reshape(SIDE, 2, SIDE, 2).mean(axis=(1, 3)).ravel()
    bell = np.exp(-((np.arange(-4, 5) / BLUR) ** 2) / 2)
    blur = Convolution(np.outer(bell, bell) / bell.sum() ** 2, (SIDE, SIDE))
    observed = blur @ clean + NOISE * np.random.default_rng(0).standard_normal(clean.size)
    problem = Problem(LeastSquares(blur, observed), Box(0, 1), GroupL21(WEIGHT, components=2), Gradient2D((SIDE, SIDE)))
    x0 = problem.g.nearest(observed)
    reference = solve(PD3O(problem), x0, CERTIFIED, certificate=partial(_certificate, problem))
    contest = Contest(problem.objective, reference.objective - reference.gap, BUDGET, x0)
    curves = [contest.tuned(kind, problem).assign(method=name) for name, kind in THREE_TERM.items()]
    restored = solve(THREE_TERM["SPDFP²O"](problem), x0, 1e-4, certificate=partial(_certificate, problem)).x
    return pd.concat([*curves, pd.DataFrame({"original": clean, "observed": observed, "restored": restored})])


def _psnr(table: pd.DataFrame, name: str) -> float:
    return -10 * np.log10(((table[name] - table["original"]) ** 2).mean())


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure((style.WIDTH, 6.0), layout="constrained")
    axes = figure.subplot_mosaic([["original", "observed", "restored"], ["curves"] * 3])
    for name in ("original", "observed", "restored"):
        axes[name].imshow(table[name].dropna().to_numpy().reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1)
        axes[name].set_title("MRI slice" if name == "original" else f"{name}, PSNR {_psnr(table, name):.1f} dB")
        axes[name].set_axis_off()
    style.curves(axes["curves"], table.dropna(subset="method"))
    axes["curves"].set(xlabel="iterations (each method tuned alike)", ylabel=style.SUBOPTIMALITY, ylim=(1e-7, 10))
    style.legend(figure)
    return figure


def answer(table: pd.DataFrame) -> str:
    before, after = _psnr(table, "observed"), _psnr(table, "restored")
    return f"The peak signal-to-noise ratio goes from {before:.1f} to {after:.1f} dB. {against_rivals(table)}"


EXPERIMENT = Experiment(
    "deblurring",
    "Does Algorithm 1 restore a blurred, noisy image, and how fast?",
    run,
    draw,
    answer,
    {
        "side": SIDE,
        "blur": BLUR,
        "noise": NOISE,
        "noise_seed": 0,
        "weight": WEIGHT,
        "budget": BUDGET,
        "optimum_certified_to": CERTIFIED,
        "step_factors": FACTORS,
        "refinements": REFINEMENTS["gamma, lam"],
    },
    ("mri",),
    numbers=standings,
)
