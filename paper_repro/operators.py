"""Linear maps D, each with its adjoint and an upper bound on its norm. An image is flattened row by row."""

from collections.abc import Hashable, Sequence

import numpy as np

from . import _spectral
from ._checks import Array, Graph, common_size, count
from ._grids import Convolution, Fourier, Gradient, Identity, Mask, as_grid, difference_norm
from ._linear import Operator, OperatorLike, as_operator
from .errors import InputError

__all__ = [
    "Convolution",
    "Difference",
    "EdgeOperator",
    "Fourier",
    "Gradient2D",
    "Identity",
    "Mask",
    "Operator",
    "Stack",
    "as_operator",
]


class Difference(Operator):
    """(Dx)_i = x_{i+1} − x_i, for 1-D total variation and the fused lasso."""

    def __init__(self, size: int) -> None:
        size = count(size, "size")
        self.shape = (size - 1, size)

    def matvec(self, x: Array) -> Array:
        return x[1:] - x[:-1]

    def rmatvec(self, v: Array) -> Array:
        out = np.zeros(len(v) + 1, dtype=v.dtype)
        out[1:] = v
        out[:-1] -= v
        return out

    def _bound(self) -> float:
        return difference_norm(self.shape[1])


class Gradient2D(Gradient):
    """Forward differences of an image: all vertical ones, then all horizontal ones, 0 at the far edges.

    With ``L1`` it gives anisotropic total variation, with ``GroupL21(weight, components=2)`` isotropic.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        if len(as_grid(shape)) != 2:
            raise InputError(f"shape must be (rows, columns), got {shape}")
        super().__init__(as_grid(shape), (0, 1))


class Stack(Operator):
    """Dx = (D₁x, D₂x, …), as in the paper's D̃ = (D, I)ᵀ."""

    def __init__(self, operators: Sequence[OperatorLike]) -> None:
        self.parts = [as_operator(D, f"operator {i}") for i, D in enumerate(operators)]
        width = common_size({f"the input of operator {i}": D.shape[1] for i, D in enumerate(self.parts)})
        if width is None:
            raise InputError("Stack needs at least one operator")
        self._ends = np.cumsum([D.shape[0] for D in self.parts])
        self.shape = (int(self._ends[-1]), width)
        grids = {D.grid for D in self.parts if D.grid and len(D.grid) > 1}
        self.grid = grids.pop() if len(grids) == 1 else None
        self.precision = max(D.precision for D in self.parts)
        self.complex_output = all(D.complex_output for D in self.parts)

    def matvec(self, x: Array) -> Array:
        return np.concatenate([D.matvec(x) for D in self.parts])

    def rmatvec(self, v: Array) -> Array:
        pieces = zip(self.parts, np.split(v, self._ends[:-1]), strict=True)
        return np.sum([D.rmatvec(piece) for D, piece in pieces], axis=0)

    def _bound(self) -> float:
        # The sum is always a bound, and exact when all parts but one are identities.
        if sum(not isinstance(D, Identity) for D in self.parts) > 1 and min(self.shape) <= _spectral.EXACT_UP_TO:
            return super()._bound()
        return sum(D.squared_norm for D in self.parts)


class EdgeOperator(Operator):
    """The operator of Section 5.1: (Dx)_{n,m} = (x_n, x_m) for each edge, so DᵀD = diag(degrees).

    Each x_n has ``size`` entries. Agent n is node n when the nodes are 0, …, N − 1, and otherwise the n-th
    of ``graph.nodes``. ``ends`` names the blocks of Dx: (n, m) is agent n's end of its edge to m.
    """

    def __init__(self, graph: Graph, size: int = 1) -> None:
        self.size = count(size, "size")
        index = _number_agents(graph)
        self.neighbours = [sorted(index[m] for m in graph[node]) for node in index]
        self.edges = [(n, m) for n, others in enumerate(self.neighbours) for m in others if n < m]
        self.ends = [end for n, m in self.edges for end in ((n, m), (m, n))]
        self._owner = np.array([n for n, _ in self.ends])
        self.shape = (len(self.ends) * self.size, len(index) * self.size)

    def matvec(self, x: Array) -> Array:
        return x.reshape(-1, self.size)[self._owner].ravel()

    def rmatvec(self, v: Array) -> Array:
        out = np.zeros((len(self.neighbours), self.size), dtype=v.dtype)
        np.add.at(out, self._owner, v.reshape(-1, self.size))
        return out.ravel()

    def _bound(self) -> float:
        return float(max(map(len, self.neighbours)))


def _number_agents(graph: Graph) -> dict[Hashable, int]:
    """Check Assumption 5.1 and number the nodes."""
    import networkx as nx

    if not isinstance(graph, nx.Graph) or graph.is_directed():
        raise InputError(f"graph must be an undirected networkx graph, got {type(graph).__name__}")
    if loops := list(nx.nodes_with_selfloops(graph)):
        raise InputError(f"the graph has a self-loop at node {loops[0]!r}; Assumption 5.1 allows none")
    if len(graph) < 2:
        raise InputError(f"the graph has {len(graph)} node(s); a network needs at least 2")
    if (parts := nx.number_connected_components(graph)) > 1:
        raise InputError(f"the graph is disconnected ({parts} components); agents can agree only if connected")
    nodes = sorted(graph) if set(graph) == set(range(len(graph))) else list(graph)
    return {node: n for n, node in enumerate(nodes)}
