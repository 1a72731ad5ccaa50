"""The standard continuous elements."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.incomplete import serendipity
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.materials.elastic import NEARLY_INCOMPRESSIBLE, RUBBER
from parfem.mesh.mesh import Mesh
from parfem.models.materials import exceeds
from parfem.models.solid.advice import advise_against, is_crossed
from parfem.models.solid.displacement import DisplacementMethod


class Linear(DisplacementMethod):
    """Linear is the displacement method with P1 or Q1 elements."""

    locks_above = NEARLY_INCOMPRESSIBLE

    def displacement_element(self) -> Element:
        return vector(linear(self.cell))

    def advise(self, mesh: Mesh) -> None:
        if not exceeds(self.solid.stiffest_ratio, self.locks_above):
            return
        if is_crossed(mesh):
            fault = "escapes locking only as long as the mesh is crossed, and its pressure oscillates even so"
        else:
            fault = "locks in a nearly incompressible material: it is too stiff, and its pressure oscillates"
        advise_against(self.solid, fault)


class Quadratic(Linear):
    """Quadratic is the displacement method with P2 or Q2 elements."""

    locks_above = RUBBER
    follows_curves = True

    def displacement_element(self) -> Element:
        return vector(quadratic(self.cell))


class Serendipity(Quadratic):
    """Serendipity is the displacement method with eight-node quadrilaterals."""

    def displacement_element(self) -> Element:
        return vector(serendipity())


class TaylorHood(DisplacementMethod):
    """TaylorHood pairs quadratic displacements with a continuous linear pressure."""

    follows_curves = True

    def displacement_element(self) -> Element:
        return vector(quadratic(self.cell))

    def pressure_element(self) -> Element:
        return linear(self.cell)
