"""Inf-sup stable pairs of a continuous displacement and a pressure."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.incomplete import linear_with_bubble
from parfem.fem.elements.lagrange import constant, linear
from parfem.fem.elements.unmapped import discontinuous_linear
from parfem.models.solid.conforming import TaylorHood
from parfem.models.solid.displacement import DisplacementMethod


class Q2P1(TaylorHood):
    """Q2P1 pairs Q2 displacements with a discontinuous pressure that is linear in the physical coordinates."""

    def pressure_element(self) -> Element:
        return discontinuous_linear(self.cell)


class P2P0(TaylorHood):
    """P2P0 pairs P2 displacements with a piecewise constant pressure."""

    def pressure_element(self) -> Element:
        return constant(self.cell)


class Mini(DisplacementMethod):
    """Mini pairs P1 displacements, enriched by a bubble, with a continuous linear pressure."""

    def displacement_element(self) -> Element:
        return vector(linear_with_bubble(self.cell))

    def pressure_element(self) -> Element:
        return linear(self.cell)
