"""Linear maps D, each with its adjoint and an upper bound on its norm. Images are flat vectors, row by row."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from . import _spectral
from ._checks import Array, common_size, count, floats
from ._linear import Operator, as_operator
from .errors import InputError

__all__ = ["Convolution", "Difference", "EdgeOperator", "Gradient2D", "Identity", "Operator", "Stack", "as_operator"]


class Identity(Operator):
    """Dx = x."""

    def __init__(self, size: int) -> None:
        self.shape = (count(size, "size"),) * 2

    def matvec(self, x: Array) -> Array:
        return x.copy()

    def rmatvec(self, v: Array) -> Array:
        return v.copy()

    def _bound(self) -> float:
        return 1.0


def _difference_norm(n: int) -> float:
    """The largest eigenvalue of the Laplacian of a path with n nodes."""
    return float(4 * np.sin(np.pi * (n - 1) / (2 * n)) ** 2)


class Difference(Operator):
    """(Dx)_i = x_{i+1} − x_i, for 1-D total variation and the fused lasso."""

    def __init__(self, size: int) -> None:
        size = count(size, "size")
        self.shape = (size - 1, size)

    def matvec(self, x: Array) -> Array:
        return x[1:] - x[:-1]

    def rmatvec(self, v: Array) -> Array:
        return -np.diff(v, prepend=0, append=0)

    def _bound(self) -> float:
        return _difference_norm(self.shape[1])


def _grid(shape: Any) -> tuple[int, ...]:
    return tuple(count(side, "each side of the shape") for side in np.atleast_1d(shape))


class Gradient2D(Operator):
    """Forward differences of an image: all vertical ones, then all horizontal ones, 0 at the far edges.

    With ``L1`` it gives anisotropic total variation, with ``GroupL21(weight, components=2)`` isotropic.
    """

    def __init__(self, shape: tuple[int, int]) -> None:
        self.grid = _grid(shape)
        if len(self.grid) != 2:
            raise InputError(f"shape must be (rows, columns), got {shape}")
        pixels = self.grid[0] * self.grid[1]
        self.shape = (2 * pixels, pixels)

    def matvec(self, x: Array) -> Array:
        width, n = self.grid[1], x.size
        out = np.empty(2 * n, dtype=x.dtype)
        np.subtract(x[width:], x[:-width], out=out[: n - width])
        np.subtract(x[1:], x[:-1], out=out[n:-1])
        out[n - width : n] = out[n + width - 1 :: width] = 0
        return out

    def rmatvec(self, v: Array) -> Array:
        width, n = self.grid[1], self.shape[1]
        down, right = v[: n - width], v[n:]
        out = np.empty(n, dtype=v.dtype)
        np.subtract(right[:-1], right[1:], out=out[1:])
        # The first and last pixel of each row have one horizontal neighbour, or in a single column none.
        out[::width] = -right[::width] if width > 1 else 0
        out[width - 1 :: width] = right[width - 2 :: width] if width > 1 else 0
        out[:-width] -= down
        out[width:] += down
        return out

    def _bound(self) -> float:
        return sum(map(_difference_norm, self.grid))


class Convolution(Operator):
    """Periodic convolution of a signal or image of the given shape with a kernel centred at ``side // 2``."""

    def __init__(self, kernel: Any, shape: int | tuple[int, ...]) -> None:
        kernel, self.grid = floats(kernel, "kernel"), _grid(shape)
        if kernel.ndim != len(self.grid) or np.greater(kernel.shape, self.grid).any():
            raise InputError(f"a kernel of shape {kernel.shape} does not fit a signal of shape {self.grid}")
        self._axes = tuple(range(kernel.ndim))
        padded = np.pad(kernel, [(0, n - k) for n, k in zip(self.grid, kernel.shape, strict=True)])
        self._response = np.fft.rfftn(np.roll(padded, [-(k // 2) for k in kernel.shape], self._axes))
        self.shape = (padded.size, padded.size)

    def _filter(self, x: Array, response: Array) -> Array:
        return np.fft.irfftn(np.fft.rfftn(x.reshape(self.grid)) * response, self.grid, self._axes).ravel()

    def matvec(self, x: Array) -> Array:
        return self._filter(x, self._response)

    def rmatvec(self, v: Array) -> Array:
        return self._filter(v, self._response.conj())

    def _bound(self) -> float:
        return float(np.abs(self._response).max() ** 2)


class Stack(Operator):
    """Dx = (D₁x, D₂x, …), as in the paper's D̃ = (D, I)ᵀ."""

    def __init__(self, operators: Sequence[Any]) -> None:
        self.parts = [as_operator(D, f"operator {i}") for i, D in enumerate(operators)]
        width = common_size({f"the input of operator {i}": D.shape[1] for i, D in enumerate(self.parts)})
        if width is None:
            raise InputError("Stack needs at least one operator")
        self._ends = np.cumsum([D.shape[0] for D in self.parts])
        self.shape = (int(self._ends[-1]), width)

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

    def __init__(self, graph: Any, size: int = 1) -> None:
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


def _number_agents(graph: Any) -> dict[Hashable, int]:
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
