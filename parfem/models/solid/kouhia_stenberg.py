"""The triangle of Kouhia and Stenberg (1995): one linear component is continuous, the other Crouzeix-Raviart."""

import numpy as np

from parfem.arrays import Array
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.elements.lagrange import constant, crouzeix_raviart, linear
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.repair import flip_edges, split_cells
from parfem.models.solid.dirichlet import facet_normals
from parfem.models.solid.displacement import DisplacementMethod
from parfem.parallel.collective import total
from parfem.parallel.journal import warn

ALPHA = 0.1  # of Assumption 2.1


class KouhiaStenberg(DisplacementMethod):
    """This method has one conforming and one nonconforming component, and a constant pressure in each cell."""

    def nonconforming_element(self) -> Element:
        return crouzeix_raviart(self.cell)

    def displacement_element(self) -> Element:
        parts = [self.nonconforming_element()] * 2
        parts["xy".index(self.solid.settings["conforming"])] = linear(self.cell)
        return Stacked(*parts)

    def pressure_element(self) -> Element:
        return constant(self.cell)

    def prepare(self, mesh: Mesh) -> Mesh:
        """Chooses the conforming component unless the case does, and repairs the corners that would be unstable."""
        # On a tie, the component along the body is the conforming one: the paper's Table 1 shows it bends better.
        along = np.ptp(mesh.bounds, axis=0)
        best = min((0, 1), key=lambda axis: (total(mesh.comm, len(self.bad_corners(mesh, axis).cells)), -along[axis]))
        axis = "xy".index(self.solid.settings.use("conforming", "xy"[best]))
        bad = self.bad_corners(mesh, axis)
        if where := mesh.first_place(bad.cells):
            warn(
                f"{total(mesh.comm, len(bad.cells))} corner triangle(s), one at {where}, would make kouhia-stenberg "
                f'unstable with conforming = "{"xy"[axis]}". The mesh was repaired there.'
            )
            mesh = flip_edges(mesh, bad)
            mesh = split_cells(mesh, self.bad_corners(mesh, axis).cells)
        return super().prepare(mesh)

    def bad_corners(self, mesh: Mesh, conforming: int) -> Group:
        """Returns the inner edges of the triangles with two boundary edges that break Assumption 2.1.

        Refinement leaves a similar triangle in each such corner, and no other with all its vertices on the boundary.
        """
        is_exterior = np.zeros((len(mesh.cells), len(mesh.cell.entities[1])), bool)
        is_exterior[mesh.exterior.cells, mesh.exterior.local] = True
        cells = np.flatnonzero((is_exterior.sum(axis=1) == 2) & mesh.cell.is_simplex)
        inner = Group(1, cells, is_exterior[cells].argmin(axis=1))
        normals = abs(facet_normals(mesh, inner))
        constrained = (self._dirichlet_edges(mesh, 1 - conforming) & is_exterior)[cells].sum(axis=1)
        bad = (constrained == 2) & (normals[:, 1 - conforming] < ALPHA)
        bad |= (constrained == 0) & (normals[:, conforming] < ALPHA)
        # An oblique slip wall constrains neither component by itself, so the corner must pass both tests.
        bad |= (self._oblique_edges(mesh) & is_exterior)[cells].any(axis=1) & (normals.min(axis=1, initial=1) < ALPHA)
        return inner.with_members(cells[bad], inner.local[bad])

    def _oblique_edges(self, mesh: Mesh) -> Array:
        """Says which edges lie on a slip wall that is parallel to neither axis, (cells, edges)."""
        is_oblique = np.zeros((len(mesh.cells), len(mesh.cell.entities[1])), bool)
        for condition in self.solid.supports.dirichlet:
            if condition.component is None:
                group = mesh.groups[condition.group]
                is_oblique[group.cells, group.local] = abs(facet_normals(mesh, group)).min(axis=1, initial=1) > ALPHA
        return is_oblique

    def _dirichlet_edges(self, mesh: Mesh, component: int) -> Array:
        """Says on which edges a Dirichlet or slip condition constrains this component, (cells, edges)."""
        is_dirichlet = np.zeros((len(mesh.cells), len(mesh.cell.entities[1])), bool)
        for condition in self.solid.supports.dirichlet:
            group = mesh.groups[condition.group]
            if group.dim == 1 and condition.component in (component, None):
                acts = abs(facet_normals(mesh, group)[:, component]) > (ALPHA if condition.component is None else -1)
                is_dirichlet[group.cells[acts], group.local[acts]] = True
        return is_dirichlet
