"""All of the paper's algorithms on (6.1), by passes."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from ..data.datasets import breast_cancer
from ..learn.logistic import LogisticProblem, tau_max
from ..learn.solvers import ALGORITHMS, fit


def write(out: Path) -> Path:
    A, y = breast_cancer()
    problem = LogisticProblem(A, y, 0.1 * tau_max(A, y))
    results = {name: fit(problem, name, tol=1e-4, progress=True) for name in ALGORITHMS}
    table = pd.concat(pd.DataFrame(r.history).assign(method=name) for name, r in results.items())
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for name, rows in table.groupby("method", sort=False):
        axes.semilogy(rows["passes"], rows["error"], label=name)
    axes.set(xlabel="passes over the data", ylabel="relative duality gap")
    figure.legend(loc="outside upper center", ncols=3)
    out.mkdir(parents=True, exist_ok=True)
    table[["method", "passes", "objective", "error"]].to_csv(out / "convergence.csv", index=False)
    figure.savefig(out / "convergence.png")
    return out / "convergence.png"
