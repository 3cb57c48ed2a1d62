"""Operators on signals, images and volumes, which they read as flat vectors, row by row."""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ._checks import Array, Grid, Weight, choice, count, floats
from ._linear import Matrix, Operator, complex_numbers, real_pairs
from .errors import InputError


def as_grid(shape: Any) -> Grid:
    return tuple(count(side, "each side of the shape") for side in np.atleast_1d(shape).tolist())


def spatial_axes(grid: Grid, channel_axis: int | None) -> tuple[int, ...]:
    if channel_axis is None:
        return tuple(range(len(grid)))
    if len(grid) < 2 or channel_axis not in range(-len(grid), len(grid)):
        raise InputError(f"channel_axis is {channel_axis!r}; the shape {grid} must have that axis and another")
    return tuple(axis for axis in range(len(grid)) if axis != channel_axis % len(grid))


def along(axis: int, part: slice | Array) -> tuple[slice | Array, ...]:
    return (*[slice(None)] * axis, part)


class Identity(Operator):
    """Dx = x. ``size`` is a length or a shape."""

    def __init__(self, size: int | Grid) -> None:
        if np.ndim(size):
            self.grid = self.output_grid = as_grid(size)
        self.shape = (prod(self.grid) if self.grid else count(size, "size"),) * 2

    def matvec(self, x: Array) -> Array:
        return x.copy()

    def rmatvec(self, v: Array) -> Array:
        return v.copy()

    def _bound(self) -> float:
        return 1.0


class Selection(Operator):
    """Dx = x[indices]. An index may repeat."""

    def __init__(self, indices: Array, size: int) -> None:
        self.indices, self.shape = indices, (len(indices), size)

    def matvec(self, x: Array) -> Array:
        return x[self.indices]

    def rmatvec(self, v: Array) -> Array:
        return np.bincount(self.indices, v, self.shape[1]).astype(float, copy=False)

    def squared_columns(self, weights: Weight = 1.0) -> Array:
        return self.rmatvec(np.broadcast_to(weights, self.shape[0]))

    def _bound(self) -> float:
        return float(self.squared_columns().max(initial=0))


def _booleans(value: Any, name: str) -> Array:
    array = floats(value, name)
    if array.ndim == 0 or not np.isin(array, (0, 1)).all():
        raise InputError(f"{name} must be an array of True and False, in the shape of x")
    return array > 0


class Mask(Selection):
    """Dx = x[known]: the entries at which the boolean array ``known`` is true."""

    def __init__(self, known: ArrayLike) -> None:
        known = _booleans(known, "known")
        super().__init__(np.flatnonzero(known), known.size)
        self.grid = known.shape


def rows_of(D: Operator, kept: Array) -> Operator:
    """The rows at which ``kept`` is true, in the plainest form that D allows."""
    if isinstance(D, Matrix):
        return Matrix(D.A[kept])
    if isinstance(D, Identity):
        return Mask(kept.reshape(D.grid or -1))
    return Mask(kept) @ D


def difference_norm(n: int) -> float:
    """The largest eigenvalue of the Laplacian of a path with n nodes."""
    return float(4 * np.sin(np.pi * (n - 1) / (2 * n)) ** 2)


class Gradient(Operator):
    """Forward differences along each of ``axes`` in turn, 0 at the far edges."""

    grid: Grid

    def __init__(self, grid: Grid, axes: tuple[int, ...]) -> None:
        self.grid, self.axes, self.output_grid = grid, axes, (len(axes), *grid)
        self.shape = (len(axes) * prod(grid), prod(grid))

    def matvec(self, x: Array) -> Array:
        out = np.empty((len(self.axes), x.size), dtype=x.dtype)
        for part, axis in zip(out, self.axes, strict=True):
            stride = prod(self.grid[axis + 1 :])
            np.subtract(x[stride:], x[:-stride], out=part[:-stride])
            part.reshape(self.grid)[along(axis, slice(-1, None))] = 0
        return out.ravel()

    def rmatvec(self, v: Array) -> Array:
        out = np.zeros(self.grid, dtype=v.dtype)
        for part, axis in reversed(list(zip(v.reshape(-1, *self.grid), self.axes, strict=True))):
            head, tail = along(axis, slice(-1)), along(axis, slice(1, None))
            out[head] -= part[head]
            out[tail] += part[head]
        return out.ravel()

    def _bound(self) -> float:
        return sum(difference_norm(self.grid[axis]) for axis in self.axes)


class Convolution(Operator):
    """Convolution of a signal, image or volume of the given shape with a kernel centred at ``side // 2``.

    ``boundary`` says what lies beyond the edges: ``"periodic"``, ``"reflect"`` or ``"zero"``, which are the modes
    ``wrap``, ``reflect`` and ``constant`` of ``scipy.ndimage.convolve``. Each channel along ``channel_axis`` is
    blurred on its own.
    """

    grid: Grid

    def __init__(
        self, kernel: ArrayLike, shape: int | Grid, boundary: str = "periodic", *, channel_axis: int | None = None
    ) -> None:
        kernel, self.grid = floats(kernel, "kernel"), as_grid(shape)
        self.boundary = choice(boundary, "boundary", ("periodic", "reflect", "zero"))
        if channel_axis is not None and kernel.ndim == len(spatial_axes(self.grid, channel_axis)):
            kernel = np.expand_dims(kernel, channel_axis)
        if kernel.ndim != len(self.grid) or not kernel.size or np.greater(kernel.shape, self.grid).any():
            raise InputError(f"a kernel of shape {kernel.shape} does not fit a signal of shape {self.grid}")
        self.kernel, self.output_grid, self.shape = kernel.copy(), self.grid, (prod(self.grid),) * 2
        # Other edges are a periodic convolution of a wider array, which is then cropped.
        self._margins = [(k - 1 - k // 2, k // 2) if boundary != "periodic" else (0, 0) for k in kernel.shape]
        widened = [n + sum(margin) for n, margin in zip(self.grid, self._margins, strict=True)]
        self._wide = tuple(
            m if m == n else scipy.fft.next_fast_len(m, real=True) for m, n in zip(widened, self.grid, strict=True)
        )
        self._inside = tuple(slice(before, before + n) for n, (before, _) in zip(self.grid, self._margins, strict=True))
        self._response = self.response(self._wide)

    def response(self, grid: Grid) -> Array:
        """The kernel's real FFT on a periodic grid."""
        padded = np.pad(self.kernel, [(0, n - k) for n, k in zip(grid, self.kernel.shape, strict=True)])
        return scipy.fft.rfftn(np.roll(padded, [-(k // 2) for k in self.kernel.shape], range(len(grid))))

    def _filter(self, x: Array, response: Array) -> Array:
        return scipy.fft.irfftn(scipy.fft.rfftn(x, self._wide) * response, self._wide, overwrite_x=True)

    def matvec(self, x: Array) -> Array:
        x = x.reshape(self.grid)
        if self.boundary != "periodic":
            x = np.pad(x, self._margins, "symmetric" if self.boundary == "reflect" else "constant")
        return self._filter(x, self._response)[self._inside].ravel()

    def rmatvec(self, v: Array) -> Array:
        v = v.reshape(self.grid)
        out = self._filter(v if self.boundary == "periodic" else np.pad(v, self._margins), self._response.conj())
        if self.boundary == "reflect":  # what fell on a margin belongs to the entries that it mirrors
            for axis, (n, (before, after)) in enumerate(zip(self.grid, self._margins, strict=True)):
                end = before + n
                out[along(axis, slice(before, 2 * before))] += np.flip(out[along(axis, slice(before))], axis)
                out[along(axis, slice(end - after, end))] += np.flip(out[along(axis, slice(end, end + after))], axis)
        return out[self._inside].ravel()

    @cached_property
    def symmetric(self) -> bool:
        """Whether the kernel equals its mirror image along every axis. A DCT then diagonalises reflected edges."""
        kernel, slack = self.kernel, 1e-14 * np.abs(self.kernel).max()
        return all(k % 2 and np.abs(kernel - np.flip(kernel, a)).max() <= slack for a, k in enumerate(kernel.shape))

    def _bound(self) -> float:
        if self.boundary != "reflect":
            return float(np.abs(self._response).max() ** 2)
        # Schur's test: the largest absolute row sum times the largest absolute column sum.
        absolute = Convolution(np.abs(self.kernel), self.grid, "reflect")
        return float(absolute.kernel.sum() * absolute.rmatvec(np.ones(self.shape[0])).max())


class Fourier(Operator):
    """Dx = ``np.fft.fftn(x, norm="ortho")[sampled]`` for a real x, with ``sampled`` a boolean array in its shape.

    Give ``LeastSquares`` the complex measurements. ``(D @ x).view(complex)`` computes them.
    """

    grid: Grid
    complex_output = True

    def __init__(self, sampled: ArrayLike) -> None:
        self.sampled = _booleans(sampled, "sampled")
        self.grid, self.shape = self.sampled.shape, (2 * int(self.sampled.sum()), self.sampled.size)

    def matvec(self, x: Array) -> Array:
        return real_pairs(scipy.fft.fftn(x.reshape(self.grid), norm="ortho")[self.sampled])

    def rmatvec(self, v: Array) -> Array:
        spectrum = np.zeros(self.grid, complex)
        spectrum[self.sampled] = complex_numbers(v)
        return scipy.fft.ifftn(spectrum, norm="ortho", overwrite_x=True).real.ravel()

    def gram_spectrum(self) -> Array:
        """The eigenvalues of DᵀD. For a real x, a frequency and its negative carry the same information."""
        return (1.0 * self.sampled + np.roll(np.flip(self.sampled), 1, range(len(self.grid)))) / 2

    def _bound(self) -> float:
        return float(self.gram_spectrum().max())
