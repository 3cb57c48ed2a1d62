"""The paper's algorithms on (6.1), at their default steps."""

from typing import Any

import pandas as pd

from ..algorithms import DASPDFP2O, PDFP2O, SMSPDFP2O, SPDFP2O, DistributedSPDFP2O, MinibatchSPDFP2O
from ..baselines import FISTA
from ..data.datasets import PUBLIC, Dataset
from ..learn import LogisticProblem
from ..network import named_graph
from .experiment import Experiment
from .protocol import PARAMETERS, Contest, default_tau
from .style import by_dataset
from .verdicts import comparison, standings

N, BUDGET = 10, 2000


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    contest, batches, ring = Contest.on(problem, BUDGET), problem.batches(N), named_graph("ring", N)
    methods: dict[str, Any] = {
        "PDFP²O": PDFP2O(problem.problem),
        "SPDFP²O": SPDFP2O(problem.problem),
        "Minibatch SPDFP²O": MinibatchSPDFP2O(batches),
        "SMSPDFP²O": SMSPDFP2O(batches),
        "Distributed SPDFP²O": DistributedSPDFP2O(batches, ring),
        "DASPDFP²O": DASPDFP2O(batches, ring),
        "restarted FISTA": FISTA(problem.problem),
    }
    return pd.concat(contest.untuned(method).assign(method=name) for name, method in methods.items())


def answer(table: pd.DataFrame) -> str:
    return f"{comparison(table, 'DASPDFP²O', ['SPDFP²O'])} {comparison(table, 'SPDFP²O', ['restarted FISTA'])}"


EXPERIMENT = Experiment(
    "convergence",
    "How fast do the paper's algorithms solve l1-logistic regression?",
    run,
    by_dataset,
    answer,
    PARAMETERS | {"batches": N, "graph": "ring", "budget": BUDGET},
    ("breast-cancer", "digits", "synthetic"),
    tuple(PUBLIC),
    numbers=standings,
)
