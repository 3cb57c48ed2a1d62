"""Passes to accuracy over the (γ, λ) plane: the paper's "advantages on parameter selection"."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon
from matplotlib.patheffects import withStroke

from ..algorithms import SMSPDFP2O, SPDFP2O
from ..baselines import SMPD, CondatVu
from ..data.datasets import Dataset
from ..errors import InputError
from ..learn import LogisticProblem
from . import style
from .experiment import Experiment
from .protocol import PARAMETERS, SEEDS, Contest, default_tau

N, BUDGET = 4, 400
GAMMAS = [round(0.15 + 0.3 * i, 2) for i in range(10)]
"""γ/β."""
LAMS = [round(0.05 + 0.15 * i, 2) for i in range(9)]
"""λ‖D‖², where D = I for the stochastic methods."""
PAIRS = (("SPDFP²O", "Condat-Vũ"), ("SMSPDFP²O", "SMPD"))


def _plane(name: str, kind: Any, problem: Any, squared_norm: float, contest: Contest) -> pd.DataFrame:
    rows = []
    for gamma in GAMMAS:
        for lam in LAMS:
            steps = {"gamma": gamma * problem.beta, "lam": lam / squared_norm}
            try:
                method, proven = kind(problem, **steps), True
            except InputError:
                method, proven = kind(problem, **steps, check_steps=False), False
            passes = [contest.passes(method, seed) for seed in SEEDS[: None if hasattr(method, "activation") else 1]]
            rows.append((name, gamma, lam, proven, np.median(passes), min(passes), max(passes), squared_norm))
    return pd.DataFrame(
        rows, columns=["method", "gamma", "lam", "proven", "passes", "passes_min", "passes_max", "squared_norm"]
    )


def run(data: Dataset) -> pd.DataFrame:
    tau = default_tau(data)
    fused, plain = LogisticProblem(data.A, data.y, tau / 2, mu=tau), LogisticProblem(data.A, data.y, tau)
    three_terms = (fused.problem, fused.problem.D.squared_norm, Contest.on(fused, BUDGET))
    finite_sum = (plain.batches(N), 1.0, Contest.on(plain, BUDGET))
    planes = [_plane("SPDFP²O", SPDFP2O, *three_terms), _plane("Condat-Vũ", CondatVu, *three_terms)]
    return pd.concat([*planes, _plane("SMSPDFP²O", SMSPDFP2O, *finite_sum), _plane("SMPD", SMPD, *finite_sum)])


def _top(rows: pd.DataFrame) -> float:
    """The largest λ‖D‖² of Theorem 3.2."""
    return 1 / (1 + 1 / rows["squared_norm"].iloc[0])


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = style.panels(2, 2, 2.7, sharex=True, sharey=True)
    norm = LogNorm(table["passes"].min(), BUDGET)
    for axes, (name, rows) in zip(grid.flat, table.groupby("method", sort=False), strict=True):
        passes = rows.pivot(index="lam", columns="gamma", values="passes")
        mesh = axes.pcolormesh(passes.columns, passes.index, np.ma.masked_invalid(passes), norm=norm, cmap="cividis_r")
        top = _top(rows)
        corners = [(0, 0), (2, 0), (2, top), (0, top)] if name in style.PAPER else [(0, 0), (2, 0), (0, 1)]
        outline = [withStroke(linewidth=4, foreground="white")]
        axes.add_patch(Polygon(corners, fill=False, ec=style.RED, lw=2, label="proven region", path_effects=outline))
        problem = "fused lasso" if name in PAIRS[0] else f"{N} batches"
        axes.set(
            title=f"{name} ({rows['dataset'].iloc[0]}, {problem})", facecolor="#DDDDDD", xlabel="γ / β", ylabel="λ‖D‖²"
        )
        axes.grid(False)
        axes.label_outer()
    figure.colorbar(mesh, ax=grid, label="passes to 1e-6", ticks=[20, 50, 100, 200, 400], format="%d").minorticks_off()
    missed = Patch(color="#DDDDDD", label=f"not within {BUDGET} passes")
    figure.legend(handles=[axes.patches[0], missed], loc="outside lower center", ncols=2)
    return figure


def _areas(table: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """In the plane of γ/β and λ‖D‖²: the area that is proved, and that of the cells which reach the target."""
    cell = (GAMMAS[1] - GAMMAS[0]) * (LAMS[1] - LAMS[0])
    return {
        str(name): (2 * _top(rows) if name in style.PAPER else 1.0, cell * np.isfinite(rows["passes"]).sum())
        for name, rows in table.groupby("method", sort=False)
    }


def answer(table: pd.DataFrame) -> str:
    areas = _areas(table)
    proved, working = (
        " and ".join(f"{areas[ours][i]:.1f} against {theirs}'s {areas[theirs][i]:.1f}" for ours, theirs in PAIRS)
        for i in (0, 1)
    )
    return f"The paper's proven regions have areas of {proved}. The areas that work are {working}."


def numbers(table: pd.DataFrame) -> pd.DataFrame:
    areas = _areas(table)
    return pd.DataFrame(
        {
            "Method": name,
            "Area proved": f"{areas[name][0]:.2f}",
            "Area that works": f"{areas[name][1]:.2f}",
            "Fewest passes, proved": f"{rows['passes'][rows['proven']].min():.0f}",
            "Fewest of all": f"{rows['passes'].min():.0f}",
        }
        for name, rows in table.groupby("method", sort=False)
    )


EXPERIMENT = Experiment(
    "parameters",
    "Are the paper's steps easier to choose than its rivals'?",
    run,
    draw,
    answer,
    PARAMETERS
    | {
        "batches": N,
        "budget": BUDGET,
        "gamma_over_beta": GAMMAS,
        "lam_times_squared_norm": LAMS,
        "fused": "tau/2, mu = tau",
    },
    ("synthetic",),
    numbers=numbers,
)
