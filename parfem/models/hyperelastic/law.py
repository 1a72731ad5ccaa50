"""What a hyperelastic law offers, and the form that the tangent of an isotropic one takes."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.models.hyperelastic.kinematics import Deformation, dot, transposed


@dataclass(frozen=True, eq=False)
class Moduli:
    """dP_iJ / dF_kL = outer X_iJ X_kL + crossed X_iL X_kJ + the sum over the pairs of M_ik N_JL.

    In this form it is carried to the reference cell by a few 3x3 products, not by contracting 81 entries twice.
    """

    X: Array
    outer: Any
    crossed: Any
    pairs: tuple[tuple[Array, Array], ...] = ()

    def add_to(self, total: Array, weight: Any, axes: Array) -> None:
        """To total[i, k, j, l], with J and L turned into j and l by axes[J, j]."""
        X = dot(self.X, axes)
        if np.any(self.outer):
            total += (weight * self.outer * X)[:, None, :, None] * X[None, :, None, :]
        total += (weight * self.crossed * X)[:, None, None, :] * X[None, :, :, None]
        for M, N in self.pairs:
            turned = weight * dot(transposed(axes), dot(N, axes))
            for i, k in zip(*np.nonzero(M.any(axis=(2, 3))), strict=True):
                total[i, k] += M[i, k] * turned


@dataclass(frozen=True, eq=False)
class StoredEnergy(ABC):
    """With Lame's constants at the points. At small strain every law is Hooke's with these."""

    mu: Any
    lambda_: Any
    has_mixed_form = False  # lambda enters as lambda/2 ln^2 J, so that a pressure unknown can carry it

    @abstractmethod
    def energy(self, d: Deformation) -> Array:
        """For each unit of undeformed volume."""

    @abstractmethod
    def pressure(self, d: Deformation) -> Array:
        """The part of the stress that lambda governs; -lambda div u at small strain."""

    @abstractmethod
    def stress(self, d: Deformation) -> Array:
        """The first Piola-Kirchhoff stress P, the derivative of the energy by F."""

    @abstractmethod
    def moduli(self, d: Deformation) -> Moduli: ...
