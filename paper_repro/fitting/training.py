"""From a user's file to a certified model: what ``paper-repro fit`` does, locally or on every MPI rank."""

import hashlib
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from .._checkpoint import Checkpoint
from .._checks import choice, count, number
from ..algorithms.base import Certificate, Method
from ..data import limits
from ..data.reading.edge_list import find_graph
from ..data.reading.options import ReadOptions
from ..data.reading.reader import TrainingData, read_training
from ..data.reading.records import is_workbook
from ..driver import Result, solve
from ..errors import InputError
from ..learn.centring import shifted
from ..learn.logistic import LogisticProblem, deal
from ..learn.solvers import ALGORITHMS, DEFAULT_BATCHES, NETWORKED, WHOLE, build_agents, build_method, certificate_for
from ..network.launch import MISMATCH
from ..network.method import wiring
from ..network.mpi import MPITransport
from ..network.simulator import Simulator
from ..network.transport import Group
from .model import Model
from .scales import Scales

_WIDE_SPREAD = 100


@dataclass(frozen=True)
class FitOptions:
    """The flags of ``paper-repro fit`` that decide the model and the run."""

    tau: float | None = None
    tau_ratio: float | None = None
    algorithm: str = "newton"
    batches: int | None = None
    graph: str | None = None
    mode: str = "replay"
    intercept: bool = False
    standardize: bool = False
    tol: float = 1e-6
    max_passes: int = 100_000
    seed: int = 0
    checkpoint: Path | None = None
    resume: bool = False
    read: ReadOptions = field(default_factory=ReadOptions)

    def check(self, ranks: int | None) -> Any:
        """Refuse what can be refused before the data is read; return the graph, if the algorithm has one."""
        if (self.tau is None) == (self.tau_ratio is None):
            raise InputError("give exactly one of --tau and --tau-ratio")
        number(self.tau_ratio, "--tau-ratio") if self.tau is None else number(self.tau, "--tau")
        number(self.tol, "--tol", zero=True)
        if self.resume and self.checkpoint is None:
            raise InputError("--resume needs --checkpoint FILE")
        if choice(self.algorithm, "algorithm", ALGORITHMS) in WHOLE and self.batches is not None:
            raise InputError(f"{self.algorithm} reads all rows at once, so --batches needs another --algorithm")
        if self.algorithm not in NETWORKED and self.graph is not None:
            raise InputError("--graph needs --algorithm distributed or daspdfp2o")
        if self.batches is not None:
            limits.within(count(self.batches, "--batches"), limits.BATCHES, "--batches")
        if ranks and self.batches not in (None, ranks):
            raise InputError(f"--batches is {self.batches}, but there is one batch for each of the {ranks} ranks")
        N = ranks or self.batches
        graph = (
            find_graph(self.graph or "ring", N or DEFAULT_BATCHES, self.seed) if self.algorithm in NETWORKED else None
        )
        if ranks or self.mode != "replay" or graph is not None:
            wiring(self.algorithm, self.mode, graph, N or len(graph or ()))
        return graph


@dataclass(frozen=True)
class Job:
    """Data that has been read, and a method that is ready to run on it."""

    options: FitOptions
    data: TrainingData
    tau: float
    scales: Scales
    method: Method[Any]
    certificate: Certificate | None
    checkpoint: Checkpoint | None

    def run(self, *, progress: bool = False) -> Result:
        settings = {name: getattr(self.options, name) for name in ("tol", "max_passes", "seed", "resume")}
        return solve(
            self.method, progress=progress, certificate=self.certificate, checkpoint=self.checkpoint, **settings
        )

    def summary(self, result: Result) -> dict[str, Any]:
        """What was read, what was asked and what was found, as JSON values."""
        options, layout = self.options, self.data.layout
        x = result.x[: layout.n_features]
        used = np.flatnonzero(x)
        effect = np.abs(x[used]) * (self.scales.deviation[used] if options.standardize else 1)
        return {
            "objective": result.objective,
            "duality_gap": result.gap,
            "converged": result.converged,
            "status": result.status,
            "n_passes": result.n_passes,
            "n_samples": self.data.n_rows,
            "n_features": layout.n_features,
            "n_nonzero": len(used),
            "algorithm": options.algorithm,
            "tau": self.tau,
            "tau_max": self.scales.tau_max(options.standardize, options.intercept),
            "standardize": options.standardize,
            "input": layout.describe(),
            "classes": self.data.classes,
            "intercept": float(result.x[-1] - self.scales.offset @ x) if options.intercept else None,
            "largest": [
                {"name": layout.feature_name(j), "value": x[j]} for j in used[np.argsort(-effect, kind="stable")[:10]]
            ],
        }

    def model(self, result: Result) -> Model:
        summary, layout = self.summary(result), self.data.layout
        training = {name: summary[name] for name in summary if name not in ("classes", "intercept", "largest")}
        return Model(layout, self.data.classes, result.x[: layout.n_features], summary["intercept"] or 0.0, training)


def prepare(path: Path, options: FitOptions, mpi: MPITransport | None = None) -> Job:
    """Over MPI each rank keeps its share of ``path`` or, if that holds ``{rank}``, all of its own file."""
    group: Group = mpi or Group()
    graph = group.together(lambda: options.check(mpi.size if mpi else None))
    keep = None
    if mpi and "{rank}" in str(path):
        path = group.together(lambda: _own_shard(path, mpi))
    elif mpi:
        keep = lambda rows: deal(rows, mpi.size, options.seed) == mpi.rank  # noqa: E731
    elif "{rank}" in str(path) and not path.exists():
        raise InputError(f"{path} names a file for each rank, which needs --engine mpi")
    group.together(lambda: is_workbook(path))  # a missing shard is reported before the other ranks start to read
    data = read_training(path, options.read, keep, group)
    scales = Scales.of(data, group)
    if scales.spread >= _WIDE_SPREAD and not options.standardize:
        warnings.warn(
            f"the features' sizes differ by a factor of {scales.spread:.2g}, so one tau penalises them very unevenly; "
            "consider --standardize, with --intercept",
            stacklevel=2,
        )
    tau = options.tau or (options.tau_ratio or 0) * scales.tau_max(options.standardize, options.intercept)
    if options.intercept:
        data = replace(data, A=shifted(data.A, scales.offset))
    # Dividing a feature by its deviation is the same as multiplying its penalty by it, and keeps the data sparse.
    problem = group.together(lambda: _problem(data, tau * scales.deviation if options.standardize else tau, options))
    if tau >= (vanishing := scales.tau_max(options.standardize, options.intercept, exact=True)):
        warnings.warn(
            f"every coefficient will be 0, as for any tau from {vanishing:.4g} on; try a smaller one", stacklevel=2
        )
    method: Method[Any]
    if mpi:
        method = build_agents(mpi, [problem], options.algorithm, graph, options.mode)
    else:
        method = _local_method(problem, data, options, graph)
    checkpoint = Checkpoint(options.checkpoint, _settings(group, data, tau, options)) if options.checkpoint else None
    return Job(options, data, tau, scales, method, certificate_for(method, problem), checkpoint)


def _own_shard(pattern: Path, mpi: MPITransport) -> Path:
    if mpi.size == 1:
        raise InputError(f"{pattern} names a file for each rank, but MPI sees this process alone. {MISMATCH}")
    own, beyond = (Path(str(pattern).replace("{rank}", str(rank))) for rank in (mpi.rank, mpi.size))
    if beyond.exists():
        warnings.warn(f"{beyond} exists but is not read, because there are only {mpi.size} ranks", stacklevel=2)
    return own


def _problem(data: TrainingData, tau: Any, options: FitOptions, rows: Any = None) -> LogisticProblem:
    if not np.any(tau):
        raise InputError(
            "no feature is correlated with the labels, so tau_max is 0 and --tau-ratio means nothing; give --tau"
        )
    A, y = (data.A, data.y) if rows is None else (data.A[rows], data.y[rows])
    return LogisticProblem(A, y, tau, intercept=options.intercept, part_of=data.n_rows)


def _local_method(problem: LogisticProblem, data: TrainingData, options: FitOptions, graph: Any) -> Method[Any]:
    if options.algorithm in WHOLE:
        return build_method(problem, options.algorithm)
    N = options.batches or (min(DEFAULT_BATCHES, problem.rows) if graph is None else len(graph))
    vectors = N + (0 if graph is None else 2 * graph.number_of_edges())
    limits.within(vectors * problem.size, limits.BLOCK_ENTRIES, "(batches + edge ends) × features")
    if options.mode == "replay":
        return build_method(problem, options.algorithm, n_batches=N, graph=graph, seed=options.seed)
    shares = [
        _problem(data, problem.penalty[: problem.n_features], options, rows) for rows in problem.shares(N, options.seed)
    ]
    return build_agents(Simulator(N, seed=options.seed), shares, options.algorithm, graph, options.mode)


def _settings(group: Group, data: TrainingData, tau: float, options: FitOptions) -> dict[str, Any]:
    """The flags that a resumed run must repeat, in the order in which to blame them."""
    digest = hashlib.sha256()
    for part in (
        (data.A.data, data.A.indices, data.A.indptr, data.y) if scipy.sparse.issparse(data.A) else (data.A, data.y)
    ):
        digest.update(np.ascontiguousarray(part).data)
    hashes = group.gather([digest.hexdigest()])
    flags = {f"--{name}": getattr(options, name) for name in ("algorithm", "mode", "intercept", "standardize", "seed")}
    return flags | {"number of processes": len(hashes), "data": hashes, "tau": tau}
