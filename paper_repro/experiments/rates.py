"""The local linear rate of Algorithm 1, predicted from its Jacobian and measured."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..algorithms import SPDFP2O
from ..automatic import local_rate
from ..data.datasets import Dataset
from ..learn import LogisticProblem
from . import style
from .experiment import Experiment
from .protocol import TAU_RATIO, certified, default_tau

FITTED = (1e-4, 1e-7)
"""The measured slope is fitted between these relative distances to the solution."""


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    method, x = SPDFP2O(problem.problem), certified(problem, 1e-12).x
    state, distances = method.start(), [1.0]
    while distances[-1] > FITTED[1]:
        state = method.step(state)
        distances.append(float(np.linalg.norm(state.x - x) / np.linalg.norm(x)))
    passes = np.unique(np.linspace(0, len(distances) - 1, 120).astype(int))
    # Without h, the step's Jacobian is I − γ∇²f on the features in use, so their least curvature sets the rate.
    used = data.A[:, x != 0] * (0.5 / np.cosh(data.A @ x / 2))[:, None]
    flattest = np.linalg.eigvalsh(used.T @ used / len(data.y))[0]
    return pd.DataFrame({"passes": passes, "distance": np.array(distances)[passes]}).assign(
        predicted=-1 / np.log10(local_rate(method, state)), condition=1 / (problem.problem.beta * flattest)
    )


def _measured(rows: pd.DataFrame) -> float:
    """Passes for a digit."""
    tail = rows[rows["distance"] <= FITTED[0]]
    return -1 / np.polyfit(tail["passes"], np.log10(tail["distance"]), 1)[0]


def draw(table: pd.DataFrame) -> Figure:
    groups = list(table.groupby("dataset", sort=False))
    figure, grid = style.panels(1, len(groups), 2.6, sharey=True)
    for axes, (name, rows) in zip(grid.flat, groups, strict=True):
        last = rows.iloc[-1]
        line = last["distance"] * 10 ** ((last["passes"] - rows["passes"]) / last["predicted"])
        axes.semilogy(rows["passes"], rows["distance"], color=style.BLUE, lw=3, label="Algorithm 1, measured")
        axes.plot(rows["passes"], line, "--", color=style.ORANGE, label="the slope that local_rate predicts")
        axes.set(title=f"{name}: {last['predicted']:,.0f} passes a digit", xlabel=style.PASSES)
    grid[0, 0].set_ylabel("relative distance to the solution")
    style.legend(figure)
    return figure


def numbers(table: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Data": name,
            "Passes a digit, predicted": f"{rows['predicted'].iloc[0]:,.1f}",
            "Measured": f"{_measured(rows):,.1f}",
            "1/β over the least curvature": f"{rows['condition'].iloc[0]:,.0f}",
        }
        for name, rows in table.groupby("dataset", sort=False)
    )


def answer(table: pd.DataFrame) -> str:
    worst = max(abs(_measured(rows) / rows["predicted"].iloc[0] - 1) for _, rows in table.groupby("dataset"))
    return f"Yes: the predicted and the measured slopes agree to {max(worst, 0.001):.1%} on every data set."


EXPERIMENT = Experiment(
    "rates",
    "Does the Jacobian at the limit predict the speed?",
    run,
    draw,
    answer,
    {"tau_ratio": TAU_RATIO["bundled"], "slope_fitted_between": FITTED},
    ("breast-cancer", "digits", "synthetic"),
    numbers=numbers,
)
