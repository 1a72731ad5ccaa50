"""MITC7 with its bubbles condensed, and the space on its vertices that multigrid coarsens it to.

Without the bubbles, every vertex and edge has a deflection and two rotations. Gauss-Seidel on these blocks smooths a
plate of any thickness, because the functions without shear strain split into two kinds: the rotation across one edge,
which lies in one block, and those of the discrete Kirchhoff triangle, which lie in the vertex space.
"""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array, inverse
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.elements.lagrange import linear, quadratic
from parfem.fem.operators import Operator, integrate, integrate_values
from parfem.fem.plate_problems import PlateProblem, VertexLevel
from parfem.fem.points import Points, in_cells
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.fem.terms import Term
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.mesh import Mesh
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.method import CellDofs, Method, integrate_squares
from parfem.models.plate.structure import Structure
from parfem.parallel.collective import together

_KEPT = 18  # the dofs of a cell but for its two bubbles
_STARTS, _ENDS = TRIANGLE.entities[1].T
_LOAD_DEGREE = 7


class Condensed(Discretisation):
    """This discretisation eliminates the two rotation bubbles of each cell by static condensation."""

    def __init__(self, method: Method, structure: Structure, mesh: Mesh) -> None:
        super().__init__(method, structure, mesh)
        count = len(self.mesh.cells)
        self._bubbles = np.empty((count, 2, _KEPT))  # the bubbles' dofs for a unit value of each kept dof
        self._loaded_bubbles = np.zeros((count, 2))  # under distributed moments, with the other dofs at zero
        self._bubble_loads = np.zeros((count, 2))
        with together(mesh.comm):
            for points in in_cells(self.mesh, self.degree, width=80):
                self._condense(points)
        if structure.couples is not None:
            self.load = self.load + self.space.sum_cells(in_cells(self.mesh, 0), self._condensed_loads)

    @staticmethod
    def global_element(method: Method) -> Element:
        return Stacked(*[quadratic(TRIANGLE)] * 3)

    def cell_stiffness(self, points: Points) -> Array:
        matrices = super().cell_stiffness(points)
        return matrices[:, :_KEPT, :_KEPT] + matrices[:, :_KEPT, _KEPT:] @ self._bubbles[points.cells]

    def cell_dofs(self, u: Array) -> CellDofs:
        def dofs(points: Points) -> Array:
            kept = self.space.gather(u, points)
            return np.hstack([kept, np.einsum("cbk,ck->cb", self._bubbles[points.cells], kept)])

        return dofs

    def restricted(self, points: Points, matrices: Array) -> Array:
        extension = self._with_bubbles(points, np.broadcast_to(np.eye(_KEPT), (points.count, _KEPT, _KEPT)))
        return extension.swapaxes(1, 2) @ matrices @ extension

    def internal_forces(self, dofs: CellDofs, cells: Array | None = None) -> Array:
        def vectors(points: Points) -> Array:
            forces = self.method.cell_forces(points, dofs(points))
            return forces[:, :_KEPT] + np.einsum("cb,cbk->ck", forces[:, _KEPT:], self._bubbles[points.cells])

        return self.space.sum_cells(self.stiffness.form.chunks(cells), vectors)

    def solve(self, solver: Solver) -> State:
        state = super().solve(solver)
        if self.structure.couples is None:
            return state

        def dofs(points: Points) -> Array:
            return state.dofs(points) + np.pad(self._loaded_bubbles[points.cells], ((0, 0), (_KEPT, 0)))

        work = state.work + float(np.vdot(self._bubble_loads, self._loaded_bubbles))
        return replace(self.state(state.u, dofs, state.report), work=work)

    def problem(self) -> PlateProblem:
        return PlateProblem(self.stiffness, self.load, forces=self.all_forces, vertex_level=self._vertex_level)

    def _condense(self, points: Points) -> None:
        """Solves for the bubbles of these cells, in terms of the kept dofs and of the distributed moments."""
        terms = self.method.terms(points)
        rows = integrate(points, *((weight, _bubble_columns(strain), strain) for weight, strain in terms))
        flexibility = inverse(rows[:, :, _KEPT:])
        self._bubbles[points.cells] = -flexibility @ rows[:, :, :_KEPT]
        if self.structure.couples is not None:
            for inside in in_cells(self.mesh, _LOAD_DEGREE, points.indices):
                rotations = _bubble_columns(self.method.element.values(inside)[1:])
                self._bubble_loads[inside.cells] = integrate_values(inside, self.structure.couples(inside), rotations)
            self._loaded_bubbles[points.cells] = (flexibility @ self._bubble_loads[points.cells, :, None])[..., 0]

    def _condensed_loads(self, points: Points) -> Array:
        """Gives the cell vectors by which the bubbles' loads act on the other dofs."""
        return np.einsum("cb,cbk->ck", self._bubble_loads[points.cells], self._bubbles[points.cells])

    def _with_bubbles(self, points: Points, functions: Array) -> Array:
        """Adds the bubbles to functions (cells, kept dofs, n)."""
        return np.concatenate([functions, self._bubbles[points.cells] @ functions], axis=1)

    def _vertex_level(self) -> VertexLevel:
        """Gives the Galerkin restriction of the stiffness to the functions that the vertices determine."""
        vertices = Space(self.mesh, Stacked(*[linear(TRIANGLE)] * 3))
        nodes = self.space.nodes
        units = [np.tile(unit, nodes.layout.size) for unit in np.eye(3)]
        projectors = np.stack([self.stiffness.constraints.project(unit).reshape(-1, 3) for unit in units], axis=2)
        is_constrained = (projectors != np.eye(3)).any(axis=(1, 2))

        def embedding(cells: Array | slice) -> Array:
            """Returns the prolongation (cells, kept dofs, vertex dofs), with the edge dofs projected by the supports.

            The vertex level has its own constraints for the vertex dofs.
            """
            edges = _edge_values(self.mesh.quadratic_nodes(cells), self.method.section.shear_over_bending)
            edge_nodes = nodes.cell_nodes[cells, 3:]
            constrained = is_constrained[edge_nodes]
            edges[constrained] = projectors[edge_nodes[constrained]] @ edges[constrained]
            return np.concatenate([np.broadcast_to(np.eye(9), (len(edges), 9, 9)), edges.reshape(-1, 9, 9)], axis=1)

        def matrices(points: Points) -> Array:
            basis = self._with_bubbles(points, embedding(points.cells))
            return integrate_squares(points, self.method.terms(points), basis)

        def on_vertices(term: Term) -> Term:
            def restricted(points: Points) -> Array:
                basis = embedding(points.cells)
                return basis.swapaxes(1, 2) @ term.matrices(points) @ basis

            return replace(term, matrices=restricted)

        springs = tuple(map(on_vertices, self.stiffness.form.terms))
        return VertexLevel(self.supported(Form(vertices, vertices, self.degree, matrices, springs)), embedding)


def _bubble_columns(operator: Operator) -> Operator:
    return Operator(operator.table[..., _KEPT:], operator.factors)


def _edge_values(nodes: Array, shear_over_bending: float) -> Array:
    """Gives the dofs at the middles of edges from those at the vertices, as (cells, edges, 3, 9).

    Each edge bends as a Timoshenko beam without a load, and the rotation across it is linear. So the shear strain
    along it is constant, and vanishes as the plate gets thin. `nodes` is (cells, 6, 2), and the edges may be curved.
    """
    dofs = np.eye(9).reshape(3, 3, 9)
    start = dofs[_STARTS]
    end = dofs[_ENDS]
    chord = (nodes[:, _ENDS] - nodes[:, _STARTS])[:, :, None]
    bulge = (nodes[:, 3:] - (nodes[:, _ENDS] + nodes[:, _STARTS]) / 2)[:, :, None]
    mean = (start + end) / 2
    change = end - start
    square = np.square(chord).sum(axis=3, keepdims=True)
    gap = change[:, :1] - chord @ mean[:, 1:] + 2 / 3 * bulge @ change[:, 1:]
    turn = chord.swapaxes(2, 3) * (1.5 * gap / (square + 12 / shear_over_bending))
    sag = bulge @ (mean[:, 1:] + 0.4 * turn) - chord @ change[:, 1:] / 8
    return mean + np.concatenate([sag, turn], axis=2)
