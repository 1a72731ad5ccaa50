"""The volumetric energies U(J), and their mixed forms with a pressure unknown p. All formulas are in SymPy.

A mixed form is a function of J and p that is stationary in p with the value U(J). It needs only the compressibility,
one over the modulus, so it holds up to full incompressibility. `dilation` stands for J - 1.
"""

from abc import ABC, abstractmethod
from math import nan
from typing import Any

from parfem.materials.elastic import RUBBER
from parfem.materials.functions import expm1, log1p, log_remainder, piecewise, sqrt

_MOST_EXPANSION = 0.9  # ln J. At 1, the logarithmic form for rubber has a second stationary point.


class Volumetric(ABC):
    """A Volumetric is an energy for a modulus of 1. Its mixed form is by default its Legendre transform."""

    @abstractmethod
    def energy(self, dilation: Any) -> Any: ...

    @abstractmethod
    def pressure(self, dilation: Any) -> Any: ...

    @abstractmethod
    def dilation(self, pressure: Any) -> Any:
        """Returns J - 1 under this pressure: the inverse of `pressure`."""

    def mixed(self, dilation: Any, p: Any, compressibility: Any, mu: Any) -> tuple[Any, Any]:
        """Returns the mixed form's derivatives by J and by p. mu is the shear modulus at rest."""
        return -p, self.dilation(compressibility * p) - dilation


class Quadratic(Volumetric):
    """The energy is (J - 1)^2 / 2."""

    def energy(self, dilation: Any) -> Any:
        return dilation**2 / 2

    def pressure(self, dilation: Any) -> Any:
        return -dilation

    def dilation(self, pressure: Any) -> Any:
        return -pressure


class QuadraticAndLogarithmic(Volumetric):
    """The energy is ((J^2 - 1) / 2 - ln J) / 2."""

    def energy(self, dilation: Any) -> Any:
        return dilation**2 / 4 + log_remainder(dilation) / 2

    def pressure(self, dilation: Any) -> Any:
        return -dilation * (2 + dilation) / (2 + 2 * dilation)

    def dilation(self, pressure: Any) -> Any:
        return pressure**2 / (1 + sqrt(1 + pressure**2)) - pressure


class Logarithmic(Volumetric):
    """The energy is ln^2 J / 2, and the pressure is Kirchhoff's: J times Cauchy's."""

    def energy(self, dilation: Any) -> Any:
        return log1p(dilation) ** 2 / 2

    def pressure(self, dilation: Any) -> Any:
        return -log1p(dilation)

    def dilation(self, pressure: Any) -> Any:
        return expm1(-pressure)

    def mixed(self, dilation: Any, p: Any, compressibility: Any, mu: Any) -> tuple[Any, Any]:
        """Returns the derivatives by J and by p of the mixed form -p ln J - p^2 / 2 lambda, or of one for rubber.

        The plain form makes the mean of ln J vanish as lambda grows. In a confined body the mean of J is fixed as well,
        and both hold only if J = 1 at every point: the element would lock. So rubber gets a form that constrains J
        itself, p (1 - J exp(p / lambda)) + p^2 / 2 lambda.
        """
        squeeze = compressibility * p
        growth = piecewise((expm1(squeeze), squeeze > -_MOST_EXPANSION), (nan, True))
        for_rubber = (-p * (1 + growth), -(1 + squeeze) * (dilation * (1 + growth) + growth))
        plain = (-p / (1 + dilation), -log1p(dilation) - squeeze)
        is_rubber = RUBBER * mu * compressibility < 1
        by_volume, by_p = (piecewise((a, is_rubber), (b, True)) for a, b in zip(for_rubber, plain, strict=True))
        return by_volume, by_p
