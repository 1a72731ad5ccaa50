"""The standard continuous elements."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.mesh.mesh import Mesh
from parfem.models.solid.displacement import DisplacementMethod
from parfem.parallel.journal import warn

_CURES = {"triangle": "kouhia-stenberg", "quadrilateral": "q2-p1", "tetrahedron": "taylor-hood", "hexahedron": "q2-p1"}


class Linear(DisplacementMethod):
    """P1 or Q1."""

    locks_above = 9.0  # lambda / mu; this is nu = 0.45

    def displacement_element(self) -> Element:
        return vector(linear(self.cell))

    def advise(self, mesh: Mesh) -> None:
        if self.model.stiffest_ratio > self.locks_above * (1 + 1e-9):
            warn(
                f"The element {self.model.settings['element']} locks in a nearly incompressible material: it is too "
                f'stiff, and its pressure oscillates. Use element = "{_CURES[self.cell.name]}".'
            )


class Quadratic(Linear):
    """P2 or Q2."""

    locks_above = 49.0  # nu = 0.49
    follows_curves = True

    def displacement_element(self) -> Element:
        return vector(quadratic(self.cell))


class TaylorHood(DisplacementMethod):
    follows_curves = True

    def displacement_element(self) -> Element:
        return vector(quadratic(self.cell))

    def pressure_element(self) -> Element:
        return linear(self.cell)
