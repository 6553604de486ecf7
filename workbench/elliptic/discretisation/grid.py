"""The unit square and cube, where the sine transform diagonalises the difference Laplacian."""

from __future__ import annotations

import copy
import itertools
from functools import cached_property, lru_cache, reduce

import numpy as np
from scipy import fft, sparse

from workbench.elliptic.discretisation.space import BoundaryData

# Up to here a dense product beats the FFT, whose length 2n may also have large prime factors.
_DENSE_SIDE = 200
_FOLDED_SIDE = 96  # from here on, half the multiplications are worth the extra passes


class Grid:
    """n cells along each side, with the trapezoidal rule. The last coordinate runs fastest."""

    def __init__(self, n: int, dimension: int) -> None:
        self.n, self.dimension = n, dimension
        self.shape = (n + 1,) * dimension
        self.nodes = np.indices(self.shape).reshape(dimension, -1) / n
        line = np.r_[0.5, np.ones(n - 1), 0.5] / n
        self.weights = reduce(np.multiply.outer, [line] * dimension).ravel()
        self._strides = (n + 1) ** np.arange(dimension)[::-1]
        self._corners = np.array(list(itertools.product((0, 1), repeat=dimension)))

    def _first_corners(self) -> np.ndarray:
        return self._strides @ np.indices((self.n,) * self.dimension).reshape(self.dimension, -1)

    @property
    def cells(self) -> np.ndarray:
        return self._first_corners()[:, None] + self._corners @ self._strides

    @cached_property
    def simplices(self) -> np.ndarray:
        """Each cell is cut along its diagonal, into one simplex for each order of the axes."""
        walks = []
        for order in itertools.permutations(range(self.dimension)):
            walk = np.r_[0, np.cumsum(self._strides[list(order)])]
            mirrored = np.linalg.det(np.eye(self.dimension)[list(order)]) < 0
            walks.append(walk[[1, 0, *range(2, len(walk))]] if mirrored else walk)
        return (self._first_corners()[:, None, None] + np.array(walks)).reshape(-1, len(walks[0]))

    def cell_volumes(self) -> np.ndarray:
        return np.full(self.n**self.dimension, float(self.n) ** -self.dimension)

    def cell_samples(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hats = np.where(self._corners, unit[:, None], 1 - unit[:, None]).prod(axis=2)
        return hats, hats

    def sampler(self, x: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        scaled = x.T.clip(0, 1) * self.n
        cell = np.minimum(scaled.astype(int), self.n - 1)
        hats, _ = self.cell_samples(scaled - cell)
        columns = (cell @ self._strides)[:, None] + self._corners @ self._strides
        starts = np.arange(len(hats) + 1) * hats.shape[1]
        size = len(hats), len(self.weights)
        matrix = sparse.csr_array((hats.ravel(), columns.ravel(), starts), size)
        return matrix, np.abs(x - 0.5).max(axis=0) <= 0.5


class SineSpace:
    """Λ = −diffusion·Δ + reaction. It is an equation, and a space of sine coefficients."""

    def __init__(self, grid: Grid, diffusion: float, reaction: float) -> None:
        n, k = grid.n, np.arange(1, grid.n)
        self._grid, self._single, self.weights = grid, False, grid.weights
        self._diffusion, self._reaction = diffusion, reaction
        self.free = self.loaded = grid.weights == grid.weights.max()
        self._interior = (slice(None), *[slice(1, -1)] * grid.dimension)
        self._root_volume = float(n) ** (-grid.dimension / 2)
        line = diffusion * (2 * n * np.sin(np.pi * k / (2 * n))) ** 2
        inverse = 1 / (reduce(np.add.outer, [line] * grid.dimension) + reaction)
        self.symbol: np.ndarray | None = inverse
        self._forward, self._backward = inverse * self._root_volume, inverse / self._root_volume

    def rough(self) -> SineSpace:
        """The same maps in single precision, which are faster."""
        other = copy.copy(self)
        other._single = True
        return other

    def _transform(self, values: np.ndarray) -> np.ndarray:
        """The orthonormal sine transform, which is its own inverse."""
        if not self._single:
            return self._sine_sums(values)
        # Scaling keeps any units within the range of single precision.
        size = np.float64(max(values.max(), -values.min()) or 1)
        scaled = np.multiply(values, 1 / size, out=np.empty(values.shape, np.float32))
        return self._sine_sums(scaled) * size

    def _sine_sums(self, values: np.ndarray) -> np.ndarray:
        if self._grid.n > _DENSE_SIDE:
            return fft.dstn(values, type=1, axes=range(1, values.ndim), norm="ortho")
        sines = _sine_matrix(self._grid.n, values.dtype)
        if self._grid.n > _FOLDED_SIDE and self._grid.dimension == 2:
            return _folded_product(sines, _folded_product(sines, values.mT.copy()).mT.copy())
        result = sines @ values @ sines
        if self._grid.dimension == 3:
            result = (sines @ result.reshape(*values.shape[:2], -1)).reshape(values.shape)
        return result

    def _analysed(self, field: np.ndarray) -> np.ndarray:
        return self._transform(field.reshape(-1, *self._grid.shape)[self._interior])

    def _synthesised(self, coefficients: np.ndarray) -> np.ndarray:
        field = np.zeros((len(coefficients), *self._grid.shape))
        field[self._interior] = self._transform(coefficients)
        return field.reshape(len(field), -1)

    def coordinates(self, field: np.ndarray) -> np.ndarray:
        return self._analysed(field) * self._root_volume

    def response(self, load: np.ndarray) -> np.ndarray:
        coefficients = self._analysed(load)
        coefficients *= self._forward
        return coefficients

    def state(self, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not load.any():  # as at a cold start
            return np.zeros(load.shape), np.zeros((len(load), *self._forward.shape))
        response = self.response(load)
        return self._synthesised(response / self._root_volume), response

    def adjoint(self, z: np.ndarray) -> np.ndarray:
        return self._synthesised(z * self._backward)

    def solve(self, load: np.ndarray, boundary: BoundaryData | None = None) -> np.ndarray:
        """The boundary values are zero."""
        return self._synthesised(self._analysed(load) * self.symbol)

    def solve_adjoint(self, load: np.ndarray) -> np.ndarray:
        return self.solve(load)

    def shifted(self, rate: float | np.ndarray) -> SineSpace:
        return SineSpace(self._grid, self._diffusion, self._reaction + float(rate))

    def pencil(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        n = self._grid.n
        line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n - 1, n - 1))
        laplacian = reduce(sparse.kronsum, [n**2 * line] * self._grid.dimension)
        matrix = self._diffusion * laplacian + self._reaction * sparse.eye_array(self.free.sum())
        return matrix.tocsr(), sparse.eye_array(len(self.free), format="csr")[self.free]


def _folded_product(sines: np.ndarray, values: np.ndarray) -> np.ndarray:
    """sines @ values. The sines are in turn symmetric and antisymmetric about the middle."""
    half, mirrored, result = len(sines) // 2, values[:, ::-1], np.empty(values.shape, values.dtype)
    rest = len(sines) - half
    symmetric = values[:, :rest] + mirrored[:, :rest]
    symmetric[:, half:] /= 2  # a middle row is its own mirror image
    np.matmul(sines[::2, :rest], symmetric, out=result[:, ::2])
    np.matmul(sines[1::2, :half], values[:, :half] - mirrored[:, :half], out=result[:, 1::2])
    return result


@lru_cache(maxsize=8)
def _sine_matrix(n: int, dtype: np.dtype) -> np.ndarray:
    k = np.arange(1, n)
    return (np.sqrt(2 / n) * np.sin(np.pi * (np.outer(k, k) % (2 * n)) / n)).astype(dtype)
