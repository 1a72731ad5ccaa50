"""Sets of polynomials on a reference cell."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from parfem.arrays import Array


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Polynomials is a list of polynomials, each given by its coefficients in one list of monomials."""

    exponents: Array  # (monomials, dim)
    coefficients: Array  # (monomials, polynomials)

    @classmethod
    def monomials(cls, exponents: Iterable[Iterable[int]]) -> "Polynomials":
        table = np.array([list(row) for row in exponents], int)
        return cls(table, np.eye(len(table)))

    @classmethod
    def complete(cls, dim: int, degree: int) -> "Polynomials":
        """Returns the monomials of P_k, whose total degree is at most `degree`."""
        return cls.monomials(powers for powers in product(range(degree + 1), repeat=dim) if sum(powers) <= degree)

    @classmethod
    def tensor(cls, dim: int, degree: int) -> "Polynomials":
        """Returns the monomials of Q_k, whose degree in each variable is at most `degree`."""
        return cls.monomials(product(range(degree + 1), repeat=dim))

    def __len__(self) -> int:
        return self.coefficients.shape[1]

    def __call__(self, points: Array) -> Array:
        """Returns the values (..., polynomials) at points (..., dim)."""
        return np.prod(points[..., None, :] ** self.exponents, axis=-1) @ self.coefficients

    def derivative(self, axis: int) -> "Polynomials":
        lowered = self.exponents.copy()
        lowered[:, axis] = np.maximum(lowered[:, axis] - 1, 0)
        return Polynomials(lowered, self.coefficients * self.exponents[:, axis, None])

    def gradient(self, points: Array) -> Array:
        """Returns the gradients (..., dim, polynomials) at points (..., dim)."""
        return np.stack([self.derivative(axis)(points) for axis in range(points.shape[-1])], axis=-2)

    def joined(self, other: "Polynomials") -> "Polynomials":
        """Returns these polynomials followed by the other ones."""
        corner = np.zeros((len(self.exponents), len(other)))
        bottom = np.zeros((len(other.exponents), len(self)))
        coefficients = np.block([[self.coefficients, corner], [bottom, other.coefficients]])
        return Polynomials(np.vstack([self.exponents, other.exponents]), coefficients)

    def dual_to(self, points: Array, weights: Array | None = None) -> "Polynomials":
        """Returns the basis of the same span that is dual to the values at the points, or to weighted sums of them."""
        functionals = self(points) if weights is None else weights @ self(points)
        return Polynomials(self.exponents, (self.coefficients @ np.linalg.inv(functionals)).round(12))
