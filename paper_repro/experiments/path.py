"""The regularisation path of (6.1): sparsity and held-out accuracy."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.datasets import PUBLIC, Dataset
from ..learn.logistic import LogisticProblem, tau_max
from . import style
from .experiment import Experiment
from .protocol import SEEDS, certified, over_seeds
from .verdicts import listed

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


def _sparsest(table: pd.DataFrame) -> pd.DataFrame:
    """For each data set, the sparsest model within one point of the best held-out accuracy."""
    best = table.groupby("dataset")["accuracy"].transform("max")
    return table.assign(best=best)[table["accuracy"] >= best - 0.01].groupby("dataset", sort=False).last()


def answer(table: pd.DataFrame) -> str:
    counts = listed([f"{row.nonzero:,.0f} on {row.Index}" for row in _sparsest(table).itertuples()])
    return f"Within one point of the best held-out accuracy, the features needed are {counts}."


def numbers(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Data": r.Index,
            "Features": f"{r.nonzero:,.0f}",
            "τ/τ_max": f"{r.ratio:.2g}",
            "Best accuracy": f"{r.best:.1%}",
        }
        for r in _sparsest(table).itertuples()
    )


EXPERIMENT = Experiment(
    "path",
    "How sparse can the model be before it predicts worse?",
    run,
    draw,
    answer,
    {"seeds": SEEDS, "tau_ratios": RATIOS.round(6).tolist(), "held_out": HELD_OUT, "tol": TOL},
    ("breast-cancer", "digits"),
    tuple(PUBLIC),
    numbers=numbers,
)
