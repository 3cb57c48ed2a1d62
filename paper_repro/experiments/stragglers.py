"""Synchronous against asynchronous, when some agents are slow.

Time is modelled, in units of a fast agent's gradient. A synchronous round lasts as long as its slowest agent. An
asynchronous agent wakes at the times of a Poisson process with its own speed, which is Algorithm 5 with
probabilities proportional to the speeds.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..algorithms import DASPDFP2O, DistributedSPDFP2O
from ..data.datasets import Dataset
from ..learn import LogisticProblem
from ..network import named_graph
from . import style
from .experiment import Experiment
from .protocol import PARAMETERS, Contest, default_tau
from .verdicts import cost, standings

N, SLOWDOWN, SLOW_AGENTS, BUDGET = 16, 10, (0, 1, 8), 2500


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    contest, batches, graph = Contest.on(problem, BUDGET), problem.batches(N), named_graph("torus", N)
    rounds, curves = contest.untuned(DistributedSPDFP2O(batches, graph)), []
    for slow in SLOW_AGENTS:
        speeds = np.where(np.arange(N) < slow, 1 / SLOWDOWN, 1)
        ticks = contest.untuned(DASPDFP2O(batches, graph, speeds / speeds.sum()))
        curves.append(rounds.assign(method="Distributed SPDFP²O", slow=slow, time=rounds["passes"] / speeds.min()))
        curves.append(ticks.assign(method="DASPDFP²O", slow=slow, time=ticks["passes"] / speeds.mean()))
    return pd.concat(curves)


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = style.panels(1, 3, 2.7, sharey=True, sharex=True)
    for axes, (slow, rows) in zip(grid.flat, table.groupby("slow"), strict=True):
        style.curves(axes, rows, "time")
        axes.set(title=f"{rows['dataset'].iloc[0]}: {slow} of {N} agents slow", xlabel="modelled time")
    grid[0, 0].set_ylabel(style.SUBOPTIMALITY)
    style.legend(figure)
    return figure


def answer(table: pd.DataFrame) -> str:
    times = {key: cost(rows, "time") for key, rows in table.groupby(["slow", "method"])}
    none, one = (times[slow, "Distributed SPDFP²O"] / times[slow, "DASPDFP²O"] for slow in (0, 1))
    return (
        f"With one of {N} agents {SLOWDOWN} times slower, waiting for it takes {one:.1f} times as long as not waiting. "
        f"With none slow, the factor is {none:.1f}."
    )


def numbers(table: pd.DataFrame) -> pd.DataFrame:
    return standings(table.assign(slow=[f"{n} slow" for n in table["slow"]]), group="slow", work="time")


EXPERIMENT = Experiment(
    "stragglers",
    "Does asynchrony pay when some agents are slow?",
    run,
    draw,
    answer,
    PARAMETERS | {"agents": N, "graph": "torus", "slowdown": SLOWDOWN, "slow_agents": SLOW_AGENTS, "budget": BUDGET},
    ("digits",),
    numbers=numbers,
)
