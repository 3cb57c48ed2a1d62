"""``paper-repro fit``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from .output import FAILED, print_json


def fit(
    file: Annotated[Path, Argument(help="LIBSVM text, plain or compressed.")],
    tau: Annotated[float | None, Option(help="The weight of the l1 penalty.")] = None,
    tau_ratio: Annotated[float | None, Option(help="The same, as a fraction of |A'y|_inf / 2m.")] = None,
    algorithm: Annotated[str, Option(help="One of the paper's algorithms.")] = "spdfp2o",
    batches: Annotated[int | None, Option(help="The number of batches or agents.")] = None,
    graph: Annotated[str, Option(help="The agents' network.")] = "ring",
    intercept: Annotated[bool, Option("--intercept", help="Add an unpenalised intercept.")] = False,
    tol: Annotated[float, Option(help="The relative duality gap to reach.")] = 1e-6,
    max_passes: Annotated[int, Option(help="The most passes over the data.")] = 100_000,
    seed: Annotated[int, Option(min=0, help="Seeds the batches and the activations.")] = 0,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Fit l1-regularised logistic regression, problem (6.1), and certify the answer."""
    from .. import learn
    from ..data.libsvm import read_libsvm
    from ..functions.smooth import label_signs
    from ..learn.logistic import tau_max

    A, y = read_libsvm(file)
    if tau is None and tau_ratio is not None:
        tau = tau_ratio * tau_max(A, label_signs(y, len(y))[0])
    elif tau is None or tau_ratio is not None:
        raise InputError("give exactly one of --tau and --tau-ratio")
    problem = learn.LogisticProblem(A, y, tau, intercept=intercept)
    result = learn.fit(
        problem, algorithm, n_batches=batches, graph=graph, seed=seed, tol=tol, max_passes=max_passes, progress=True
    )
    summary = {
        "objective": result.objective,
        "duality_gap": result.gap,
        "converged": result.converged,
        "n_passes": result.n_passes,
        "n_samples": A.shape[0],
        "n_features": A.shape[1],
        "n_nonzero": int((result.x[: A.shape[1]] != 0).sum()),
    }
    if json:
        print_json(summary)
    else:
        print("\n".join(f"{key:12} {value}" for key, value in summary.items()))
    if not result.converged:
        raise Exit(FAILED)
