"""Free-running Algorithm 5 on a faulty network. No theorem covers these runs."""

from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..data.datasets import Dataset
from ..learn import LogisticProblem
from ..network import Faults, named_graph, simulate
from . import style
from .experiment import Experiment
from .protocol import PARAMETERS, Contest, default_tau
from .verdicts import cost, standings

N, BUDGET = 6, 2500
FAULTS = {
    "no fault": Faults(),
    "30% of messages lost": Faults(loss=0.3),
    "delay of 5 gradients": Faults(delay=5),
    "reordered, up to 10": Faults(jitter=10),
    "one agent 10× slower": Faults(slow={0: 10}),
    "one agent away, 20 to 200": Faults(pauses={0: (20, 200)}),
}


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    contest, batches, ring = Contest.on(problem, BUDGET), problem.batches(N), named_graph("ring", N)

    def curve(faults: Faults) -> pd.DataFrame:
        return contest.on_grid(lambda seed: simulate(batches, ring, mode="free", faults=faults, seed=seed))

    return pd.concat(curve(faults).assign(fault=name) for name, faults in FAULTS.items())


def draw(table: pd.DataFrame) -> Figure:
    figure, grid = style.panels(2, 3, 2.1, sharex=True, sharey=True)
    for axes, (name, rows) in zip(grid.flat, table.groupby("fault", sort=False), strict=True):
        style.band(
            axes,
            table[table["fault"] == "no fault"],
            "passes",
            "suboptimality",
            color=style.GREY,
            ls=":",
            label="no fault",
        )
        style.curves(axes, rows.assign(method="DASPDFP²O"))
        axes.set(title=name, xlabel=style.PASSES, ylabel=style.SUBOPTIMALITY)
        axes.label_outer()
    style.legend(figure)
    return figure


def answer(table: pd.DataFrame) -> str:
    costs = {name: cost(rows) for name, rows in table.groupby("fault")}
    worst = max(costs, key=costs.__getitem__)
    reached, factor = sum(needed < np.inf for needed in costs.values()), costs[worst] / costs["no fault"]
    return (
        f"Free-running agents reached 1e-6 in {reached} of {len(costs)} settings, which is observed and not proved. "
        f"The costliest fault ({worst}) took {factor:.1f} times the passes."
    )


EXPERIMENT = Experiment(
    "faults",
    "What do a network's faults do to Algorithm 5?",
    run,
    draw,
    answer,
    PARAMETERS
    | {"agents": N, "graph": "ring", "budget": BUDGET, "faults": {name: asdict(f) for name, f in FAULTS.items()}},
    ("synthetic",),
    numbers=partial(standings, by="fault"),
)
