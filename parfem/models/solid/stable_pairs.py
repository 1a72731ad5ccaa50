"""Continuous displacements with a pressure that they control on any mesh."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.incomplete import linear_with_bubble
from parfem.fem.elements.lagrange import constant, linear
from parfem.fem.elements.unmapped import discontinuous_linear
from parfem.models.solid.conforming import TaylorHood
from parfem.models.solid.displacement import DisplacementMethod


class Q2P1(TaylorHood):
    def pressure_element(self) -> Element:
        return discontinuous_linear(self.cell)


class P2P0(TaylorHood):
    def pressure_element(self) -> Element:
        return constant(self.cell)


class Mini(DisplacementMethod):
    def displacement_element(self) -> Element:
        return vector(linear_with_bubble(self.cell))

    def pressure_element(self) -> Element:
        return linear(self.cell)
