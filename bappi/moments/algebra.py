"""The few operations in which scalar and vector means differ, so that each formula is written once.

Looks run along the last axis. Vectors have shape (d, looks) and their covariances (d, d, looks).
For scalars both have shape (..., looks), or are plain numbers for a single look.
"""

import numpy as np

from bappi.arrays import Array, Numeric


def correlations_of(covariances: Array) -> tuple[Array, Array]:
    """Matrices on the last two axes scaled to a unit diagonal, and the scales. Zero counts as scale 1."""
    scales = np.sqrt(np.einsum("...ii->...i", covariances).clip(0))
    safe = np.where(scales > 0, scales, 1.0)
    return covariances / safe[..., None] / safe[..., None, :], safe


class Algebra:
    """Scalars, where every matrix operation is ordinary arithmetic."""

    def outer(self, left: Numeric, right: Numeric) -> Numeric:
        return left * right

    def plus_transpose(self, matrix: Numeric) -> Numeric:
        return 2 * matrix

    def diagonal(self, matrix: Numeric) -> Numeric:
        return matrix

    def with_diagonal(self, matrix: Numeric, diagonal: Numeric) -> Numeric:
        return diagonal

    def average(self, vector: Numeric) -> Numeric:
        return vector

    def dimension(self, vector: Numeric) -> int:
        return 1


class _Vectors(Algebra):
    def outer(self, left: Numeric, right: Numeric) -> Numeric:
        return left[:, None] * right[None]

    def plus_transpose(self, matrix: Numeric) -> Numeric:
        return matrix + matrix.swapaxes(0, 1)

    def diagonal(self, matrix: Numeric) -> Numeric:
        return np.einsum("ii...->i...", matrix)

    def with_diagonal(self, matrix: Numeric, diagonal: Numeric) -> Numeric:
        matrix = matrix.copy()
        self.diagonal(matrix)[...] = diagonal
        return matrix

    def average(self, vector: Numeric) -> Numeric:
        return vector.mean(axis=0)

    def dimension(self, vector: Numeric) -> int:
        return len(vector)


SCALARS, VECTORS = Algebra(), _Vectors()
