"""The regularisation path of (6.1): sparsity and held-out accuracy."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.datasets import PUBLIC, Dataset
from ..learn.logistic import LogisticProblem, tau_max
from . import style
from .experiment import Experiment
from .protocol import SEEDS, certified, over_seeds

RATIOS, HELD_OUT, TOL = np.geomspace(0.9, 0.01, 12), 0.3, 1e-6


def _path(data: Dataset, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    test, train = np.split(np.random.default_rng(seed).permutation(len(data.y)), [int(HELD_OUT * len(data.y))])
    A, y, xs = data.A[train], data.y[train], [np.zeros(data.A.shape[1])]
    for ratio in RATIOS:
        xs.append(certified(LogisticProblem(A, y, ratio * tau_max(A, y)), TOL, xs[-1]).x)
    path = np.array(xs[1:])
    accuracy = (np.where(data.A[test] @ path.T > 0, 1, -1) == data.y[test, None]).mean(axis=0)
    return pd.DataFrame({"ratio": RATIOS, "nonzero": np.count_nonzero(path, axis=1), "accuracy": accuracy}), path


def run(data: Dataset) -> pd.DataFrame:
    tables, paths = zip(*(_path(data, seed) for seed in SEEDS), strict=True)
    largest = np.argsort(-np.abs(paths[0]).max(axis=0))[:12]
    return over_seeds(tables, "ratio").assign(**{f"x{rank + 1}": paths[0][::-1, j] for rank, j in enumerate(largest)})


def draw(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby("dataset", sort=False))
    figure, grid = style.panels(len(groups), 3, 1.9, sharex=True)
    for (left, middle, right), (name, rows) in zip(grid, groups, strict=True):
        left.plot(rows["ratio"], rows.filter(regex=r"^x\d+$"), color=style.BLUE, lw=0.9, alpha=0.8)
        left.set(ylabel=f"{name}\ncoefficient", xscale="log", xlim=(1, 0.01))
        for axes, column, label in ((middle, "nonzero", "features used"), (right, "accuracy", "held-out accuracy")):
            style.band(axes, rows, "ratio", column, color=style.BLUE, marker="o", ms=3)
            axes.set_ylabel(label)
    for axes, title in zip(grid[0], ("the 12 largest coefficients", "sparsity", "prediction"), strict=True):
        axes.set_title(title)
    for axes in grid[-1]:
        axes.set_xlabel(r"$\tau / \tau_{\max}$")
    return figure


def answer(table: pd.DataFrame) -> str:
    parts = []
    for name, rows in table.groupby("dataset", sort=False):
        best = rows["accuracy"].max()
        near = rows[rows["accuracy"] >= best - 0.01].iloc[-1]
        parts.append(f"on {name}, {near['nonzero']:.0f} at τ = {near['ratio']:.2g} τ_max (best {best:.1%})")
    return f"Features in the sparsest model within one point of the best held-out accuracy: {'; '.join(parts)}."


EXPERIMENT = Experiment(
    "path",
    "How sparse can the model be before it predicts worse?",
    run,
    draw,
    answer,
    {"seeds": SEEDS, "tau_ratios": RATIOS.round(6).tolist(), "held_out": HELD_OUT, "tol": TOL},
    ("breast-cancer", "digits"),
    tuple(PUBLIC),
)
