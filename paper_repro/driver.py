"""``solve``: the one loop, which owns stopping, history and progress for every method."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._checks import Array, count, number
from ._progress import progress_bar
from .algorithms.base import Certificate, Method, Report
from .errors import ConvergenceWarning, InputError

_HISTORY = ("passes", "objective", "error", "seconds")


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of ``solve``.

    Attributes:
        x: The prox point, so feasible for g and exactly sparse; one vector for the consensus methods too.
        objective: Its objective.
        status: ``"converged"``, ``"max_passes"``, ``"diverged"``, ``"interrupted"`` or ``"stopped"``.
        n_passes: The work done, in gradients over all the data. Stopping tests are not counted.
        error: What ``tol`` was compared with: the relative residual, or the relative duality gap.
        gap: The certificate's bound on ``objective`` minus the minimum; NaN without a certificate.
        infeasibility: The distance to a constraint met only in the limit, such as one in h(Dx).
        history: Arrays ``passes``, ``objective``, ``error`` and ``seconds``, an entry for each test.
        state: The method's last state.
    """

    x: Array
    objective: float
    status: str
    n_passes: int
    error: float
    gap: float
    infeasibility: float
    history: dict[str, Array] = field(repr=False)
    state: Any = field(repr=False)

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def solve(
    method: Method[Any],
    x0: Any = None,
    tol: float = 1e-6,
    max_passes: int = 100_000,
    seed: int = 0,
    callback: Callable[[Any], bool | None] | None = None,
    progress: bool = False,
    *,
    certificate: Certificate | None = None,
    check_every: int | None = None,
) -> Result:
    """Run a method until its relative error is at most ``tol``.

    The error is the violation of the optimality conditions at the reported point, relative to the terms
    that should balance there. It does not look at how far the last step moved. A run that ends in any other
    way warns, unless the callback ended it; Ctrl-C returns the result so far.

    Args:
        method: An algorithm or a baseline, holding its problem.
        x0: The starting point; by default 0.
        tol: The relative tolerance.
        max_passes: The most work to do.
        seed: Seeds the random methods.
        callback: Called with the state after each pass; return True to stop.
        progress: Show a bar on stderr once the run has lasted half a second.
        certificate: Maps x and the multiplier of h(Dx) to (objective, duality gap); the error is then the relative gap.
        check_every: Passes between stopping tests; by default a tenth of those done so far.
    """
    if not isinstance(method, Method):
        raise InputError(f"solve takes a method such as SPDFP2O(problem), got {type(method).__name__}")
    tol, max_passes = number(tol, "tol", zero=True), count(max_passes, "max_passes", 0)
    check_every = None if check_every is None else count(check_every, "check_every")
    run = _Run(method, method.start(x0), np.random.default_rng(count(seed, "seed", 0)), certificate)
    name, status = type(method).__name__, None
    with progress_bar(name, tol, max_passes, show=progress) as show, np.errstate(over="ignore", invalid="ignore"):
        try:
            while status is None:
                if run.passes >= min(run.next_check, max_passes):
                    show(run.passes, run.check().error)
                    run.next_check = run.passes + (check_every or max(1, run.passes // 10))
                    if run.report.error <= tol:
                        status = "converged"
                    elif run.passes >= max_passes:
                        status = "max_passes"
                if status is None and not run.advance():
                    status = "diverged"
                if status is None and callback is not None and callback(run.state):
                    status = "stopped"
        except KeyboardInterrupt:
            status = "interrupted"
        result = run.result(status)
    if status not in ("converged", "stopped"):
        warnings.warn(_explain(name, result, tol), ConvergenceWarning, stacklevel=2)
    return result


class _Run:
    """A run in progress."""

    report: Report

    def __init__(
        self, method: Method[Any], state: Any, rng: np.random.Generator, certificate: Certificate | None
    ) -> None:
        self.method, self.state, self.rng, self.certificate = method, state, rng, certificate
        self.passes = self.next_check = 0.0
        self.rows: list[tuple[float, ...]] = []
        self._checked = None
        self._began = time.perf_counter()
        self._first_size = self._record = float(np.abs(state.x).max())
        self._records = 0

    def advance(self) -> bool:
        """One pass; False if it diverged, which leaves the last finite state in place."""
        state, passes = self.method.advance(self.state, self.rng)
        size = float(np.abs(state.x).max())
        if not math.isfinite(size):
            return False
        self.state, self.passes = state, round(self.passes + passes, 9)
        # Counting tenfold records needs no unit. Convergent runs grow polynomially at worst, and set few.
        if size > 10 * self._record:
            self._record, self._records = size, self._records + 1
        return self._records < 15

    def check(self) -> Report:
        if self._checked is not self.state:
            self.report = self._near_origin(self.method.assess(self.state, self.certificate))
            self.rows.append((self.passes, self.report.objective, self.report.error, time.perf_counter() - self._began))
            self._checked = self.state
        return self.report

    def _near_origin(self, report: Report) -> Report:
        """If 0 is a solution nothing sets a scale but the start, so the distance to 0 is the error."""
        size, problem = float(np.abs(self.state.x).max()), self.method.problem
        shrunk = size < min(report.error, 1e-3) * self._first_size
        if (
            shrunk
            and self.certificate is None
            and problem is not None
            and problem.residual(np.zeros(problem.size)) == 0
        ):
            return report._replace(error=size / self._first_size)
        return report

    def result(self, status: str) -> Result:
        x, objective, error, gap, infeasibility = self.check()
        history = dict(zip(_HISTORY, np.array(self.rows).T, strict=True))
        return Result(
            x.copy(), objective, status, math.ceil(self.passes), error, gap, infeasibility, history, self.state
        )


def _explain(name: str, result: Result, tol: float) -> str:
    if result.status == "diverged":
        return (
            f"{name} diverged after {result.n_passes} passes: the iterates blew up or became NaN. Check that "
            "the steps are within the theorem's range, and that your own gradient and its bound are right."
        )
    reached = f"{result.n_passes} passes, with relative error {result.error:.2e} (tolerance {tol:g})"
    if result.status == "interrupted":
        return f"{name} was interrupted after {reached}."
    return f"{name} did not converge in {reached}. Allow more passes, or rescale the features."
