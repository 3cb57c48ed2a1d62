"""Algorithms 4 and 5 against other network methods, on four graphs."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..algorithms import DASPDFP2O, DistributedSPDFP2O
from ..baselines import DAPD, NIDS, DistributedProximalGradient, PGExtra
from ..data.datasets import Dataset
from ..learn import LogisticProblem
from ..network import named_graph
from . import style
from .experiment import Experiment
from .protocol import TUNED, Contest, cost_ratios, default_tau, standings, standings_by

N, BUDGET = 12, 700
GRAPHS = ("ring", "torus", "complete", "geometric")
METHODS: dict[str, Any] = {
    "Distributed SPDFP²O": DistributedSPDFP2O,
    "DASPDFP²O": DASPDFP2O,
    "NIDS": NIDS,
    "PG-EXTRA": PGExtra,
    "DAPD": DAPD,
    "distributed prox. gradient": DistributedProximalGradient,
}


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    contest, batches, curves = Contest.on(problem, BUDGET), problem.batches(N), []
    for graph_name in GRAPHS:
        graph = named_graph(graph_name, N)
        for name, kind in METHODS.items():
            curve = contest.tuned(kind, batches, graph, disagreement=True)
            # In every method an agent that moves sends one vector to each neighbour; for random ones this is the mean.
            messages = curve["passes"] * 2 * graph.number_of_edges()
            curves.append(curve.assign(graph=graph_name, method=name, gradients=curve["passes"] * N, messages=messages))
    return pd.concat(curves)


def draw(table: pd.DataFrame) -> Figure:
    views = [(x, y) for x in ("gradients", "messages") for y in ("suboptimality", "disagreement")]
    figure, grid = style.panels(4, 4, 1.9, sharey=True, sharex="row")
    for column, (graph, rows) in zip(grid.T, table.groupby("graph", sort=False), strict=True):
        column[0].set_title(f"{graph} ({rows['dataset'].iloc[0]})")
        for axes, (x, y) in zip(column, views, strict=True):
            style.curves(axes, rows, x, y)
            axes.set_xlabel("local gradients" if x == "gradients" else x)
    for axes, (_, y) in zip(grid[:, 0], views, strict=True):
        axes.set_ylabel(f"relative {y}")
    style.legend(figure, 3)
    return figure


def answer(table: pd.DataFrame) -> str:
    pairs = [("Distributed SPDFP²O", "NIDS"), ("Distributed SPDFP²O", "PG-EXTRA"), ("DASPDFP²O", "DAPD")]
    messages = standings(table[table["method"] == "DASPDFP²O"], "graph", "messages")
    return (
        " ".join(cost_ratios(table, *pair, "graph") for pair in pairs)
        + f" Messages that DASPDFP²O needs: {messages}. {standings_by(table, 'graph')}"
    )


EXPERIMENT = Experiment(
    "networks",
    "How do Algorithms 4 and 5 compare with other network methods, all tuned alike?",
    run,
    draw,
    answer,
    TUNED | {"agents": N, "graphs": GRAPHS, "budget": BUDGET},
    ("digits",),
    ("a9a",),
)
