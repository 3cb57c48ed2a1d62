"""SMSPDFP²O against other methods that read one batch at a time."""

import pandas as pd

from ..algorithms import SMSPDFP2O
from ..baselines import SAGA, SMPD, ProximalSGD
from ..data.datasets import PUBLIC, Dataset
from ..learn import LogisticProblem
from .experiment import Experiment
from .protocol import TUNED, Contest, default_tau
from .style import by_dataset
from .verdicts import comparison, standings

N, BUDGET = 10, 500
METHODS = {"SMSPDFP²O": SMSPDFP2O, "SMPD": SMPD, "SAGA": SAGA, "proximal SGD": ProximalSGD}


def run(data: Dataset) -> pd.DataFrame:
    problem = LogisticProblem(data.A, data.y, default_tau(data))
    contest, batches = Contest.on(problem, BUDGET), problem.batches(N)
    return pd.concat(contest.tuned(kind, batches).assign(method=name) for name, kind in METHODS.items())


def answer(table: pd.DataFrame) -> str:
    return comparison(table, "SMSPDFP²O", ["SMPD", "SAGA"])


EXPERIMENT = Experiment(
    "stochastic",
    "Does SMSPDFP²O keep up with other stochastic methods, all tuned alike?",
    run,
    by_dataset,
    answer,
    TUNED | {"batches": N, "budget": BUDGET},
    ("breast-cancer", "digits", "synthetic"),
    tuple(PUBLIC),
    numbers=standings,
)
