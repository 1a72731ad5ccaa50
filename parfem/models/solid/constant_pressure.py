"""The linear and bilinear elements with a constant pressure in each cell. None is stable for every problem."""

from parfem.fem.elements.element import Element, vector
from parfem.fem.elements.lagrange import constant, crouzeix_raviart, linear
from parfem.fem.elements.unmapped import rannacher_turek
from parfem.materials.elastic import NEARLY_INCOMPRESSIBLE
from parfem.mesh.mesh import Mesh
from parfem.models.materials import exceeds
from parfem.models.solid.advice import advise_against, is_clamped_all_round, is_crossed
from parfem.models.solid.displacement import DisplacementMethod


class LinearConstant(DisplacementMethod):
    """This is P1-P0 or Q1-P0, the same as selective reduced integration, (30) of Kouhia and Stenberg."""

    def displacement_element(self) -> Element:
        return vector(linear(self.cell))

    def pressure_element(self) -> Element:
        return constant(self.cell)

    def advise(self, mesh: Mesh) -> None:
        if not exceeds(self.solid.stiffest_ratio, NEARLY_INCOMPRESSIBLE):
            return
        if self.cell.is_simplex and not is_crossed(mesh):
            advise_against(self.solid, "locks: it has too many pressures, so the flow is wrong or does not exist")
        else:
            advise_against(
                self.solid,
                f"is unstable in a nearly incompressible material: the {self.solid.primary_name} is usually good, but "
                "a checkerboard can spoil the pressure and the stress, most of all between supports",
            )


class Nonconforming(DisplacementMethod):
    """This is the Crouzeix-Raviart or the Rannacher-Turek element: only the means over the edges are continuous."""

    def displacement_element(self) -> Element:
        return vector(crouzeix_raviart(self.cell) if self.cell.is_simplex else rannacher_turek())

    def pressure_element(self) -> Element:
        return constant(self.cell)

    def prepare(self, mesh: Mesh) -> Mesh:
        # Arnold (1993): Korn's inequality fails, except on the functions without rot that vanish on the boundary.
        is_rot = self.law.constraint[0, 0] == 0
        self.is_stable = not self.law.symmetric or (
            is_rot and is_clamped_all_round(mesh, self.solid.supports.dirichlet)
        )
        # Without stability, multigrid stalls, or else overlooks the mechanisms that a factorisation finds.
        self.has_multigrid = self.is_stable
        return super().prepare(mesh)

    def advise(self, mesh: Mesh) -> None:
        if self.is_stable:
            return
        advise_against(
            self.solid,
            "is unstable with symmetric strains: its cells turn about the middles of their edges, so it may have "
            "mechanisms or converge to a wrong limit",
            ', or viscous = "gradient"' if "viscous" in self.solid.settings else "",
        )
