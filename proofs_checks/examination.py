"""``examine``: what the ledger's tools say of a step that a reader has written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse

from paper_repro._checks import Array, number
from paper_repro.functions.penalties import soft_threshold

from .fixed_points import fixed_points
from .variants import Variant, recognise
from .worst_case import worst_expansion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_STEPS = 3000


@dataclass(frozen=True)
class Failure:
    """The problem min ½·a(x − b)² + w·abs(x) + u·abs(dx), on which the step misses the solution from a start at 0.

    β is 1. ``reached`` is where the step took its last gradient; ``how`` says whether it rests, cycles or diverges.
    """

    a: float
    b: float
    w: float
    u: float
    d: float
    gamma: float
    lam: float
    solution: float
    reached: float
    how: str

    def __str__(self) -> str:
        terms = f"{self.a / 2:g}(x − {self.b:g})²" + f" + {self.w:g}|x|" * bool(self.w)
        terms += f" + {self.u:g}|{self.d:g}x|" * bool(self.u)
        end = f"rests at {self.reached:.4g}" if self.how == "rests" else self.how
        return f"min {terms} is solved by {self.solution:.4g}; at γ = {self.gamma:g}, λ = {self.lam:.4g} the step {end}"


@dataclass(frozen=True, eq=False)
class Examination:
    """What ``examine`` found. Print it for a report.

    Attributes:
        fixed_points_are_solutions: Proved or refuted for all functions, by linear algebra.
        solutions_are_fixed_points: The converse, without which there may be nothing to converge to.
        reason: The condition that fails, or what the proof assumes.
        known_as: The known method that it agrees with on random instances, if any.
        gammas: The columns of ``expansion``, as multiples of β.
        lams: Its rows, as multiples of the paper's limit 1/‖D̃‖².
        expansion: The most that one step can stretch a distance in ‖·‖_λ, over all convex problems; None without PEPit.
        failure: A small problem on which it fails at steps that the paper allows, if the search found one.
    """

    fixed_points_are_solutions: bool
    solutions_are_fixed_points: bool
    reason: str
    known_as: str | None
    gammas: Array
    lams: Array
    expansion: Array | None
    failure: Failure | None

    def __str__(self) -> str:
        words = {True: "yes", False: "no"}
        lines = [
            f"Fixed points are solutions: {words[self.fixed_points_are_solutions]}; {self.reason}.",
            f"Solutions give fixed points: {words[self.solutions_are_fixed_points]}.",
            f"Known as: {self.known_as or 'none of the methods that we know'}.",
            f"Failure: {self.failure or 'none found among small problems, which is no proof'}.",
        ]
        if self.expansion is None:
            return "\n".join([*lines, 'Worst expansion: not run; it needs PEPit, from the "verify" extra.'])
        lines += ["Worst expansion in ‖·‖_λ (1 is nonexpansive; more need not mean divergence):"]
        lines += ["  λ‖D̃‖² \\ γ/β" + "".join(f"{gamma:7.3g}" for gamma in self.gammas)]
        for lam, row in zip(self.lams[::-1], self.expansion[::-1], strict=True):
            lines.append(f"{lam:13.3g}" + "".join(f"{factor:7.3f}" for factor in row))
        return "\n".join(lines)

    def draw(self, axes: "Axes | None" = None) -> "Figure | SubFigure":
        """Draw the map of the worst expansion on matplotlib axes, by default new ones."""
        from matplotlib.figure import Figure

        if self.expansion is None:
            raise ModuleNotFoundError('the map needs PEPit, from the "verify" extra')
        axes = axes or Figure((4.5, 3), layout="constrained").subplots()
        axes.imshow(self.expansion, origin="lower", cmap="Oranges", vmin=1, vmax=3, aspect="auto")
        for (row, column), factor in np.ndenumerate(self.expansion):
            axes.text(
                column, row, f"{factor:.2f}", ha="center", va="center", color="white" if factor > 2.2 else "black"
            )
        axes.set_xticks(range(len(self.gammas)), [f"{gamma:g}" for gamma in self.gammas])
        axes.set_yticks(range(len(self.lams)), [f"{lam:g}" for lam in self.lams])
        axes.set(xlabel="γ / β", ylabel="λ over the paper's limit")
        axes.grid(False)
        return axes.figure


def examine(
    step: Callable[..., Any], gammas: Sequence[float] = (0.5, 1, 1.9, 2.2), lams: Sequence[float] = (0.5, 1, 1.2)
) -> Examination:
    """Examine your own variant of the step, for min f(x) + g(x) + h(Dx).

    Args:
        step: A function whose arguments are named from ``v``, ``y``, ``x`` (the state) and ``gradient``, ``prox_g``,
            ``prox_h``, ``D``, ``gamma``, ``lam``. It takes those that it needs, and returns the new state in the order
            of its arguments. It may add and scale vectors, and use ``gradient(x)``, ``prox_h(a, step)``, ``D @ x`` and
            ``D.T @ v``.
        gammas: The values of γ/β to try.
        lams: The values of λ to try, over the paper's limit: 1/(‖D‖² + 1) if the state has a y, otherwise 1/‖D‖².
    """
    variant = Variant(step)
    columns, rows = (np.sort([number(value, "each step") for value in values]) for values in (gammas, lams))
    are_solutions, exist, reason = fixed_points(variant)
    expansion = None
    if find_spec("PEPit"):
        expansion = np.array([[worst_expansion(variant, gamma, lam) for gamma in columns] for lam in rows])
    allowed = [(gamma, lam) for gamma in columns if gamma < 2 for lam in rows if lam <= 1]
    failure = next(filter(None, (_failure(variant, *steps) for steps in allowed)), None)
    return Examination(are_solutions, exist, reason, recognise(variant), columns, rows, expansion, failure)


def _failure(variant: Variant, gamma: float, share: float) -> Failure | None:
    """Many scalar problems run side by side, as one problem with a diagonal D. The simplest comes first."""
    weights = [(0, 1, 0.25) if present else (0,) for present in (variant.has_g, variant.has_h)]
    a, d, b, w, u = np.reshape(np.meshgrid((1, 0.25), (1, 0.5), (4, 1), *weights, indexing="ij"), (5, -1))
    lam, points = share * variant.lam_unit(1), []

    def gradient(x: Array) -> Array:
        points.append(x.copy())
        return a * (x - b)

    proxes = {"prox_g": lambda z, t: soft_threshold(z, t * w), "prox_h": lambda z, t: soft_threshold(z, t * u)}
    state, D = {name: np.zeros(len(a)) for name in variant.fields}, scipy.sparse.diags_array(d)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            state = variant(state, gradient=gradient, **proxes, D=D, gamma=gamma, lam=lam)
        solution = soft_threshold(b, (w + u * d) / a)
        errors = np.nan_to_num(np.abs(np.array(points) - solution), nan=np.inf, posinf=np.inf)
        middle, late = (errors[k - 100 : k].max(axis=0) for k in (len(errors) // 2, len(errors)))
        for i in np.flatnonzero((late > 1e-3) & ~(late < 0.9 * middle)):  # not merely slow
            resting = np.ptp(np.array(points)[-100:, i]) < 1e-8
            how = "diverges" if not late[i] <= 1.1 * middle[i] or late[i] > 1e6 else "rests" if resting else "cycles"
            found = (a[i], b[i], w[i], u[i], d[i], gamma, lam, solution[i], points[-1][i])
            return Failure(*map(float, found), how)  # type: ignore[call-arg, arg-type]
    return None
