"""``solve``: the one loop, which owns stopping, history, progress and checkpoints for every method."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checkpoint import Checkpoint
from ._checks import DOUBLE, Array, count, number
from ._progress import progress_bar
from .algorithms import PDFP2O, SPDFP2O
from .algorithms.base import Certificate, Method, Report
from .automatic import AdaptedGamma, Automatic
from .errors import ConvergenceWarning, InputError
from .problem import FiniteSum, Problem

_HISTORY = ("passes", "objective", "error", "seconds")
_LONGEST_UNTESTED, _PATIENCE = 250, 200


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of ``solve``.

    Attributes:
        x: The prox point, so feasible for g and exactly sparse, in the problem's shape; one
            for all the blocks of a consensus method.
        objective: Its objective.
        status: ``"converged"``, ``"max_passes"``, ``"stalled"``, ``"diverged"``, ``"interrupted"`` or ``"stopped"``.
        n_passes: The work done, in gradients over all the data. Stopping tests are not counted.
        error: What ``tol`` was compared with: the relative residual, or the relative duality gap.
        gap: A bound on ``objective`` minus the minimum; NaN if there is none.
        infeasibility: The distance to a constraint met only in the limit, such as one in h(Dx).
        history: Arrays ``passes``, ``objective``, ``error`` and ``seconds``, an entry for each test.
        state: The method's last state.
        method: What ran, with whatever it chose for itself.
        test: What ``error`` measures, and so what ended a run that converged: ``"duality gap"`` or ``"residual"``.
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
    method: str = ""
    test: str = "residual"

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def solve(
    method: Problem | FiniteSum | Method[Any],
    x0: ArrayLike | None = None,
    tol: float = 1e-6,
    max_passes: int = 100_000,
    seed: int = 0,
    callback: Callable[[Any], bool | None] | None = None,
    progress: bool = False,
    *,
    certificate: Certificate | None = None,
    check_every: int | None = None,
    checkpoint: str | Path | Checkpoint | None = None,
    resume: bool = False,
    warn: bool = True,
) -> Result:
    """Solve a problem, or run a method, until the relative error is at most ``tol``.

    Given a problem, it runs Algorithm 1 in a metric and with weights of its own choice, and stops on a duality gap if
    the terms have one. Otherwise the error is the violation of the optimality conditions at the reported point,
    relative to the terms that should balance there; it does not look at how far the last step moved. A run that ends
    in any other way warns, unless the callback ended it. Ctrl-C returns the result so far.

    Args:
        method: A problem; or an algorithm or a baseline that holds one.
        x0: The starting point; by default 0.
        tol: The relative tolerance.
        max_passes: The most work to do, including that before a resumed checkpoint.
        seed: Seeds the random methods.
        callback: Called with the state after each pass; return True to stop.
        progress: In a terminal or a notebook, show a bar once the run has lasted half a second.
        certificate: Maps x and the multiplier of h(Dx) to (objective, duality gap). The error is then the relative gap.
        check_every: Passes between stopping tests; by default a share of those done so far, and at most 250.
        checkpoint: A file to save the run to at each test. It must not exist, unless ``resume`` is set.
        resume: Carry on from that file, exactly as the saved run would have.
        warn: False leaves it to you to look at the result's status. Unlike a warnings filter, it is safe in threads.
    """
    method = _as_method(method)
    if resume and checkpoint is None:
        raise InputError("resume needs a checkpoint to resume from")
    tol, max_passes, seed = number(tol, "tol", zero=True), count(max_passes, "max_passes", 0), count(seed, "seed", 0)
    check_every = None if check_every is None else count(check_every, "check_every")
    shared = {"tol": tol, "max_passes": max_passes, "seed": seed, "check_every": check_every, "resume": resume}
    method.require_same(shared | {"checkpoint": checkpoint is None, "certificate": certificate is None})
    status, watched = None, method.anywhere(callback is not None)
    with (
        method.session(),
        progress_bar(method.name, tol, max_passes, show=progress) as show,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        run = _Run(method, method.start(x0), seed, certificate)
        if checkpoint is not None:
            run.attach(checkpoint if isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint), resume)
        try:
            while status is None:
                if run.passes >= min(run.next_check, max_passes):
                    show(run.passes, run.check().error)
                    run.save()
                    distance = run.report.error / tol if tol and run.report.error >= 0 else math.inf
                    wait = min(method.passes_to_next_test(run.state, run.passes, distance), _LONGEST_UNTESTED)
                    run.next_check = run.passes + (check_every or wait)
                    if run.report.error <= tol:
                        status = "converged"
                    elif run.passes >= max_passes:
                        status = "max_passes"
                    elif run.report.stalled or (tol > 0 and run.at_rounding_level()):
                        status = "stalled"
                stride = 1 if watched and method.reports_each_pass else math.inf
                if status is None and not run.advance(min(run.next_check, max_passes, run.passes + stride)):
                    status = "diverged"
                if status is None and watched and method.anywhere(bool(callback and callback(run.state))):
                    status = "stopped"
        except KeyboardInterrupt:
            status = "interrupted"
        result = run.result(status)
    if warn and status not in ("converged", "stopped"):
        message = explain(method.name, result, tol, method.advice(), run.precision, method.stable_if)
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _as_method(given: Problem | FiniteSum | Method[Any]) -> Method[Any]:
    if isinstance(given, Problem | FiniteSum):
        return Automatic(given)
    if not isinstance(given, Method):
        raise InputError(f"solve takes a Problem, or a method such as SPDFP2O(problem), got {type(given).__name__}")
    return AdaptedGamma(given) if isinstance(given, PDFP2O | SPDFP2O) and given.auto else given


class _Run:
    """A run in progress."""

    report: Report
    _SAVED = ("passes", "next_check", "rows", "peak", "record", "records")

    def __init__(self, method: Method[Any], state: Any, seed: int, certificate: Certificate | None) -> None:
        self.method, self.state, self.seed, self.certificate = method, state, seed, certificate
        self.rng = np.random.default_rng(seed)
        self.passes = self.next_check = 0.0
        self.rows: list[tuple[float, ...]] = []
        self.peak = self.record = float(np.abs(state.x).max())
        self.records = 0
        self._checked = None
        self._began = time.perf_counter()
        self._checkpoint: Checkpoint | None = None

    def attach(self, checkpoint: Checkpoint, resume: bool) -> None:
        self._checkpoint, self._settings = checkpoint, self.method.settings() | {"seed": self.seed}
        if not resume:
            self.method.once(checkpoint.claim)
            return
        like, arrays = self.method.pack(self.state), {}

        def load() -> dict[str, Any]:
            progress, saved = checkpoint.load(self._settings, like)
            arrays.update(saved)  # these stay in the one process that reads them
            checkpoint.require(self._is_sound(progress))
            return progress

        progress = self.method.once(load)
        try:
            self.state, self.rng.bit_generator.state = self.method.unpack(arrays), progress["rng"]
        except LookupError:
            checkpoint.require(False)
        for name in self._SAVED:
            setattr(self, name, progress[name])
        self._began -= self.rows.pop()[-1]  # that test is about to be repeated

    def _is_sound(self, progress: dict[str, Any]) -> bool:
        try:
            np.random.default_rng(0).bit_generator.state = progress["rng"]
            numbers = all(type(progress[name]) in (int, float) for name in self._SAVED if name != "rows")
            return numbers and np.array(progress["rows"], float).shape[1:] == (len(_HISTORY),)
        except (KeyError, TypeError, ValueError, OverflowError):
            return False

    def save(self) -> None:
        if (checkpoint := self._checkpoint) is not None:
            progress = {name: getattr(self, name) for name in self._SAVED} | {"rng": self.rng.bit_generator.state}
            arrays = self.method.pack(self.state)
            self.method.once(lambda: checkpoint.save(self._settings, progress, arrays))

    def advance(self, until: float) -> bool:
        """Work towards that many passes; False if it diverged, which leaves the last finite state in place."""
        state, passes = self.method.advance_within(self.state, self.rng, until - self.passes)
        size = max(float(state.x.max()), -float(state.x.min()))
        if not math.isfinite(size):
            return False
        self.state, self.passes, self.peak = state, round(self.passes + passes, 9), max(self.peak, size)
        # Counting tenfold records needs no unit. Convergent runs grow polynomially at worst, and set few.
        if size > 10 * self.record:
            self.record, self.records = size, self.records + 1
        return self.records < 15

    def check(self) -> Report:
        if self._checked is not self.state:
            self.report = self._near_origin(self.method.assess(self.state, self.certificate))
            self.rows.append((self.passes, self.report.objective, self.report.error, time.perf_counter() - self._began))
            self._checked = self.state
        return self.report

    @property
    def precision(self) -> float:
        return DOUBLE if self.method.problem is None else self.method.problem.precision

    def at_rounding_level(self) -> bool:
        """The error is near what the arithmetic can resolve, and the second half of the run has not lowered it."""
        if self.passes < _PATIENCE or self.report.error > 1e5 * self.precision:
            return False
        passes, _, errors, _ = np.array(self.rows).T
        early = passes <= self.passes / 2
        return errors.min() <= 1e4 * self.precision and errors[~early].min() > 0.9 * errors[early].min()

    def _near_origin(self, report: Report) -> Report:
        """If 0 is a solution, x cannot be measured against itself; it is measured against the largest it has been."""
        shrunk, problem = float(np.abs(self.state.x).max()) / (self.peak or 1), self.method.problem
        judged_elsewhere = self.certificate is not None or problem is None or isinstance(self.method, Automatic)
        if judged_elsewhere or not 0 < shrunk < min(report.error, 1e-3):
            return report
        origin = np.zeros(problem.size)
        error = max(shrunk, min(problem.residual(origin), self.method.residual(self.state, origin)))
        return report._replace(error=min(report.error, error))

    def result(self, status: str) -> Result:
        report, problem = self.check(), self.method.problem
        return Result(
            report.x.reshape(getattr(problem, "shape", -1)).copy(),
            report.objective,
            status,
            math.ceil(self.passes),
            report.error,
            report.gap,
            report.infeasibility,
            dict(zip(_HISTORY, np.array(self.rows).T, strict=True)),
            self.state,
            self.method.describe(self.state),
            report.test,
        )


def explain(
    name: str,
    result: Result,
    tol: float,
    advice: str = "",
    precision: float = DOUBLE,
    stable_if: str = Method.stable_if,
) -> str:
    """Why a run did not converge, and what to try."""
    if result.status == "diverged":
        return (
            f"{name} diverged after {result.n_passes} passes: the iterates blew up or became NaN. Check that "
            f"{stable_if}, and that your own gradient and its bound are right."
        )
    reached = f"{result.n_passes} passes, with relative error {result.error:.2e} (tolerance {tol:g})"
    if result.status == "interrupted":
        return f"{name} was interrupted after {reached}."
    single = "An operator or a function computes in float32, and rounding limits the accuracy"
    if result.status == "stalled" and precision > DOUBLE:
        return f"{name} stopped improving after {reached}. {single}; compute in float64, or loosen tol."
    if result.status == "stalled" and result.error == np.inf:
        return (
            f"{name} stopped improving after {reached}. The problem may have no minimiser, "
            "as when unpenalised features separate the classes."
        )
    if result.status == "stalled":
        return f"{name} stopped improving after {reached}. Rounding limits it; loosen tol, or rescale the features."
    return f"{name} did not converge in {reached}. Allow more passes{advice}." + f" {single}." * (precision > DOUBLE)
