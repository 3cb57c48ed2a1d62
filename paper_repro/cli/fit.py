"""``paper-repro fit``."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from ..errors import InputError
from .output import BAD_INPUT, FAILED, print_json

if TYPE_CHECKING:
    from ..network.mpi import MPITransport


class Engine(StrEnum):
    local = "local"
    mpi = "mpi"


class Mode(StrEnum):
    replay = "replay"
    free = "free"


def fit(
    file: Annotated[Path, Argument(help="The data. Over MPI, {rank} in the name gives each rank its own file.")],
    tau: Annotated[float | None, Option(help="The weight of the l1 penalty.", metavar="T")] = None,
    tau_ratio: Annotated[
        float | None, Option(help="The same, as a fraction of tau_max = |A'y|_inf / 2m.", metavar="R")
    ] = None,
    intercept: Annotated[bool, Option("--intercept", help="Add an unpenalised intercept.")] = False,
    algorithm: Annotated[
        str, Option(help="newton, pdfp2o, spdfp2o, minibatch, smspdfp2o, distributed or daspdfp2o.", metavar="NAME")
    ] = "newton",
    batches: Annotated[int | None, Option(help="The number of batches or agents [default: 10].", metavar="N")] = None,
    graph: Annotated[
        str | None,
        Option(
            help="ring (the default), path, star, complete, torus, geometric, or an edge list.", metavar="NAME|FILE"
        ),
    ] = None,
    engine: Annotated[Engine, Option(help="Run in this process, or one agent on each MPI rank.")] = Engine.local,
    mode: Annotated[Mode, Option(help="For daspdfp2o: move in the seed's order, or never wait.")] = Mode.replay,
    timeout: Annotated[float, Option(help="How long a rank may wait for the others.", metavar="SECONDS")] = 3600,
    tol: Annotated[float, Option(help="The relative duality gap to reach.", metavar="T")] = 1e-6,
    max_passes: Annotated[int, Option(min=0, help="The most passes over the data.", metavar="N")] = 100_000,
    seed: Annotated[int, Option(min=0, help="Seeds the batches and the activations.", metavar="S")] = 0,
    checkpoint: Annotated[Path | None, Option(help="Save the run here at each stopping test.", metavar="FILE")] = None,
    resume: Annotated[bool, Option("--resume", help="Carry on from --checkpoint.")] = False,
    json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Fit l1-regularised logistic regression, problem (6.1), and certify the answer."""
    from ..data.training import FitOptions, prepare

    options = FitOptions(
        tau=tau,
        tau_ratio=tau_ratio,
        algorithm=algorithm,
        batches=batches,
        graph=graph,
        mode=mode.value,
        intercept=intercept,
        tol=tol,
        max_passes=max_passes,
        seed=seed,
        checkpoint=checkpoint,
        resume=resume,
    )
    with _ranks(engine, timeout) as mpi:
        speaks = mpi is None or mpi.rank == 0
        fitted = prepare(file, options, mpi)
        result = fitted.run(progress=speaks)
    summary = {
        "objective": result.objective,
        "duality_gap": result.gap,
        "converged": result.converged,
        "n_passes": result.n_passes,
        "n_samples": fitted.data.n_rows,
        "n_features": fitted.data.A.shape[1],
        "n_nonzero": int((result.x[: fitted.data.A.shape[1]] != 0).sum()),
    }
    if speaks:
        print_json(summary) if json else print("\n".join(f"{key:12} {value}" for key, value in summary.items()))
    if not result.converged:
        raise Exit(FAILED)


@contextmanager
def _ranks(engine: Engine, timeout: float) -> Iterator["MPITransport | None"]:
    """Over MPI, only rank 0 reports what all ranks know."""
    if engine is Engine.local:
        yield None
        return
    from threadpoolctl import threadpool_limits

    from ..network.mpi import MPITransport

    mpi = MPITransport(timeout=timeout)
    if mpi.rank:
        warnings.simplefilter("ignore")
    try:
        with mpi.guard(), threadpool_limits(1):
            yield mpi
    except InputError as error:
        if mpi.rank and error is mpi.shared_error:
            raise Exit(BAD_INPUT) from None
        raise
