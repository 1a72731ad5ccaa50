"""Cubic displacements on triangles and tetrahedra, alone or with a continuous quadratic pressure."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import cubic, quadratic
from parfem.models.solid.conforming import Quadratic
from parfem.models.solid.displacement import DisplacementMethod


class Cubic(Quadratic):
    """Cubic is the displacement method with P3 elements."""

    smoothing_degree = 2

    def displacement_element(self) -> Element:
        return vector(cubic(self.cell))


class CubicTaylorHood(DisplacementMethod):
    """CubicTaylorHood is the pair P3-P2."""

    follows_curves = True
    smoothing_degree = 2

    def displacement_element(self) -> Element:
        return vector(cubic(self.cell))

    def pressure_element(self) -> Element:
        return quadratic(self.cell)
