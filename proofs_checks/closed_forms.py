"""The formulas inside the functions and operators, proved by running them on symbols."""

from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import networkx as nx
import numpy as np
import sympy

from paper_repro.functions import L1, Box, ElasticNet, Hinge, LogisticLoss, Proximable, smooth
from paper_repro.learn import LogisticProblem
from paper_repro.operators import EdgeOperator

from .evidence import Strength, check, demand
from .symbols import SymbolicMatrix, demand_equal, generic_sum, symbols, vanishes

a, b, t, w = sympy.symbols("a b t w", positive=True)
c, z = sympy.symbols("c z", real=True)
_SUBGRADIENT = "z = prox_{tg}(x) exactly when (x − z)/t ∈ ∂g(z); the cases' end points follow by continuity"


def _holding(g: Proximable, **parameters: Any) -> Proximable:
    vars(g).update(parameters)
    return g


def _prox(g: Proximable, x: Any) -> Any:
    """Run the real prox. SymPy must decide each comparison in it from the signs of a and b, or it raises."""
    return g.prox(np.array([x], dtype=object), t)[0]


@check(Strength.SYMBOLIC, _SUBGRADIENT)
def scalar_proxes() -> str:
    """On each of their three branches, the proxes of L1 (also shifted), ElasticNet and Hinge return a z whose
    one-sided slopes enclose (x − z)/t."""
    k = (a + b) / t  # any positive weight; a − b then covers the interval (−tk, tk)
    outside = 2 * a + b
    table = [
        (_holding(L1(), weight=k), k * abs(z), 0, [-outside, a - b, outside]),
        (_holding(L1(), weight=k, shift=c), k * abs(z - c), c, [c - outside, c + a - b, c + outside]),
        (_holding(ElasticNet(), l1=k, l2=w), k * abs(z) + w * z**2 / 2, 0, [-outside, a - b, outside]),
        (_holding(Hinge(), weight=k), k * (abs(1 - z) + 1 - z) / 2, 1, [1 - outside, 1 - a, 1 + a]),
    ]
    free, tiny = sympy.symbols("free tiny", positive=True)
    for g, value, kink, (left, middle, right) in table:
        # On the outer branches the distance to the middle one is a symbol of its own.
        for x in (left + a - free, middle, right - a + free):
            point = _prox(g, x)
            for side in (-1, 1):
                slope = value.diff(z).subs(z, point + side * tiny * int(point == kink)).subs(tiny, 0)
                demand(sympy.simplify(side * (slope - (x - point) / t)).is_nonnegative, f"optimality at x = {x}")
    return f"{3 * len(table)} branches, for all weights and steps"


@check(Strength.SYMBOLIC, _SUBGRADIENT)
def prox_of_an_indicator_projects() -> str:
    """The prox of Box returns the nearest point of the interval, whatever the step."""
    box, far = _holding(Box(), lower=c, upper=c + a + b), w
    for x, nearest in ((c - far, c), (c + a, c + a), (c + a + b + far, c + a + b)):
        demand(_prox(box, x) == nearest, f"the projection of {x}")
    return "below, inside and above any interval"


def _exact_logistic() -> Any:
    """Stand in for the two compiled functions, which take no symbols."""
    softplus = np.frompyfunc(lambda u: sympy.log(1 + sympy.exp(sympy.nsimplify(u))), 1, 1)
    expit = np.frompyfunc(lambda u: 1 / (1 + sympy.exp(-sympy.nsimplify(u))), 1, 1)
    return patch.multiple(smooth, softplus=softplus, expit=expit)


_COMPILED = "softplus(t) = log(1 + eᵗ) and expit(t) = 1/(1 + e⁻ᵗ)"


@check(Strength.SYMBOLIC, _COMPILED)
def logistic_gradient_and_curvature() -> str:
    """LogisticLoss.gradient is the derivative of its value, and each row's curvature is at most ¼, the
    constant in its Lipschitz bound."""
    f, x = LogisticLoss(SymbolicMatrix((2, 2)), [1, -1]), symbols("x", 2)
    f.weights, f._minus_y = symbols("c", 2), f._minus_y.astype(int)
    with _exact_logistic():
        value: Any = f._value(x)
        for x_j, ours in zip(x, f.gradient(x), strict=True):
            demand(sympy.cancel(sympy.expand(value.diff(x_j) - ours)) == 0, "the gradient to be the derivative")
    bound = sympy.Rational(LogisticLoss([[1], [1]], [1, -1]).lipschitz)
    curvature = sympy.log(1 + sympy.exp(z)).diff(z, 2)
    demand(sympy.cancel(bound - curvature - ((1 - sympy.exp(z)) / (1 + sympy.exp(z))) ** 2 / 4) == 0, "a square")
    return f"{bound} − curvature = ((1 − eᵗ)/(1 + eᵗ))²/4, which is 0 at t = 0"


@check(Strength.SYMBOLIC, _COMPILED)
def batches_add_up() -> str:
    """For any x, the batches that the package builds for (6.3), evaluated at x_n = x, add up to (6.1)."""
    A, y = np.array([[1, 2], [3, -1], [0, 5], [-2, 7]]), np.array([1, -1, -1, 1])
    x, problem = symbols("x", 2), LogisticProblem(A, y, 0.75)
    whole = sum(sympy.log(1 + sympy.exp(-margin)) for margin in y * (A @ x)) / 4
    for N in (1, 2, 3, 4):
        batches: Any = problem.batches(N)
        with _exact_logistic():
            demand(vanishes(sympy.nsimplify(sum(f._value(x) for f in batches.fs)) - whole), "the losses to add up")
        demand(np.all(sum(g.weight for g in batches.gs) == 0.75), "the weights to add up to τ")
    return "4 rows dealt into 1, 2, 3 and 4 batches"


def _small_graphs() -> Iterator[nx.Graph]:
    return (graph for graph in map(nx.graph_atlas, range(2, 53)) if nx.is_connected(graph))


@check(Strength.SYMBOLIC)
def edge_gram_is_the_degrees() -> str:
    """The edge operator has DᵀD = diag(degrees), so its squared norm is the largest degree."""
    graphs = list(_small_graphs())
    for graph in graphs:
        D, x = EdgeOperator(graph), symbols("x", len(graph))
        degrees = np.array([graph.degree[n] for n in range(len(graph))])
        demand_equal(D.T @ (D @ x), degrees * x, "DᵀD = diag(degrees)")
        demand(D.squared_norm == degrees.max(), "the code to use the largest degree")
    return f"all {len(graphs)} connected graphs with 2 to 5 nodes"


@check(Strength.SYMBOLIC)
def edge_constraints_mean_consensus() -> str:
    """In (5.2), and in (4.3), h(Dx) is finite exactly when all x_n are equal."""
    graphs = list(_small_graphs())
    for N, graph in [*((len(graph), graph) for graph in graphs), (2, None), (5, None)]:
        lifted, x = generic_sum(N).lifted(graph), symbols("x", N)
        Dx = lifted.D @ x
        ((*solution,),) = sympy.linsolve(list(Dx - lifted.h.prox(Dx)), list(x))
        demand(len(set(solution)) == 1 and solution[0].is_Symbol, "the feasible set to be the consensus line")
    return f"all {len(graphs)} connected graphs with 2 to 5 nodes, and 2 and 5 batches"
