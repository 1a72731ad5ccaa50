"""The estimate of Prager and Synge (Braess, Problem 4.9): an upper bound for the error of a conforming displacement.

With an Arnold-Winther stress tau, the error e has

    |||e|||^2 = (tau - sigma_h, eps(e)) + (f + div tau, e) + <t - tau n, e>.

The last two residuals are the oscillation of the data, and whatever the vertices' stresses could not match. They should
be orthogonal to linear functions on each cell and edge, and then the strain of e bounds them, with constants of one
triangle. Round-off and quadrature leave them a linear part, which no such constant bounds: a further solve measures it.
"""

from contextlib import closing

import numpy as np

from parfem.arrays import Array, determinant, inverse
from parfem.fem.elements.element import Element, Stacked
from parfem.fem.elements.stress import LINE, ON_SIDES, SIDES
from parfem.fem.fields import Derived, Field
from parfem.fem.operators import integrate_values
from parfem.fem.points import Points, by_entity, in_cells
from parfem.fem.solving import Solver
from parfem.mesh.mesh import Mesh
from parfem.models.model import Estimate, Solution
from parfem.models.solid.method import refuse_features
from parfem.models.solid.solid import Solid
from parfem.models.solid.stress.arnold_winther import EQUILATERAL, ArnoldWinther
from parfem.models.solid.stress.hybrid import Equilibrium
from parfem.models.solid.stress.sides import refuse_points
from parfem.parallel.collective import anywhere, largest, together, total
from parfem.parallel.journal import muted, progress, warn

# On the equilateral triangle of side 1, the L2 distance of any v from the linear functions is at most this times the
# norm of eps(v): in the cell, and on one side. docs/adaptivity.md has the proof, and test_bound.py its computation.
IN_CELL = 0.374
ON_SIDE = 1.1
_DEGREE = 9  # another rule than that of the method's own loads, so that their quadrature error shows
_NEGLIGIBLE = 1e-2  # of the bound: the most that unbalanced loads may add to it
_ROUND_OFF = 1e-9


class PragerSynge:
    """A PragerSynge bounds a solution's error by its distance from an equilibrated stress. Calling it is collective."""

    def __init__(self, solid: Solid, elements: dict[str, Element]) -> None:
        refuse_points(solid, 'estimate.method = "prager-synge"', 'use "recovery"')
        refuse_features(solid, ArnoldWinther.lacks, 'estimate.method = "prager-synge"', 'Use "recovery".')
        self._elements = elements
        self._solid = solid
        self._method = ArnoldWinther(solid)

    def __call__(self, solution: Solution, solver: Solver) -> Estimate:
        progress("finding a stress in equilibrium")
        mesh = solution.mesh
        stress = solution.fields["stress"]
        law = self._solid.law
        assert isinstance(stress, Field)
        straight = mesh.straightened()
        equilibrium = self._method.equilibrium(straight, solver)
        side_residuals = self._side_residuals(equilibrium)
        unbalanced = self._method.side_loads(equilibrium.sides, side_residuals)
        bounds = np.zeros(len(mesh.cells))
        energy = 0.0
        with together(mesh.comm):
            for points in in_cells(straight, _DEGREE, width=32):
                tau = self._method.components(points, equilibrium.tensors(points))
                gap = tau - stress.values(Points(mesh, points.cells, points.rule))
                cell_residual = self._method.body_force(points) + equilibrium.divergence(points)
                unbalanced[points.cells] += integrate_values(
                    points, cell_residual, self._method.skeleton.values(points)
                )
                bounds[points.cells] = np.sqrt((law.energy_density(points, gap) * points.dx).sum(axis=1))
                bounds[points.cells] += self._oscillation(
                    points, equilibrium, cell_residual, side_residuals[points.cells]
                )
                energy += (law.energy_density(points, tau) * points.dx).sum()
        size, bound = np.sqrt(total(mesh.comm, [energy, bounds @ bounds]))
        excess = _energy_norm(equilibrium, unbalanced, solver)
        failure = self._failed_hypothesis(solution, excess <= _NEGLIGIBLE * bound + _ROUND_OFF * size)
        if failure:
            warn(f"The prager-synge estimate is not a guaranteed bound here, because {failure}.")
        return Estimate(bounds * (1 + excess / bound if bound else 1), not failure)

    def _side_residuals(self, equilibrium: Equilibrium) -> Array:
        """Returns each cell's share of t - tau n in the unsupported directions, (cells, sides, points of LINE, 2)."""
        sides = equilibrium.sides
        leftover = sides.sampled_traction()
        for points in in_cells(sides.mesh, ON_SIDES):
            tensors = equilibrium.tensors(points).reshape(points.count, 3, -1, 2, 2)
            leftover[points.cells] -= (tensors * sides.normals[points.cells, :, None, None]).sum(axis=4)
        return sides.over_edges(leftover) @ sides.free[:, :, 0] * np.where(sides.is_exterior, 1, 0.5)[..., None, None]

    def _oscillation(
        self, points: Points, equilibrium: Equilibrium, cell_residual: Array, side_residuals: Array
    ) -> Array:
        """Gives what the residuals add to each cell's bound.

        Under x = F y from the equilateral triangle, F'e has the strain F' eps(e) F, and F^-1 of a force works on it.
        """
        law = self._solid.law
        lengths = equilibrium.sides.lengths[points.cells]
        stretch = points.jacobian[:, 0] @ np.linalg.inv(EQUILATERAL)
        area = determinant(stretch)
        pull = inverse(stretch).swapaxes(1, 2)
        half = np.square(stretch).sum(axis=(1, 2)) / 2
        widest = half + np.sqrt(np.maximum(half**2 - area**2, 0))  # the square of the norm of F
        softest = np.broadcast_to(2 * (law.mu(points) + np.minimum(law.lambda_(points), 0)), points.dx.shape).min(
            axis=1
        )

        def in_cell(force: Array) -> Array:
            return (np.square(force).sum(axis=2) * points.dx).sum(axis=1)

        def on_side(force: Array) -> Array:
            return np.square(force).sum(axis=3) @ LINE.weights * lengths

        added = IN_CELL * np.sqrt(in_cell(cell_residual @ pull))
        added += ON_SIDE * np.sqrt(on_side(side_residuals @ pull[:, None]) * lengths / area[:, None]).sum(axis=1)
        return added * widest / np.sqrt(softest)

    def _failed_hypothesis(self, solution: Solution, is_balanced: bool) -> str:
        """Describes the first hypothesis of the theorem that fails, or returns "" if all hold. Collective."""
        solid = self._solid
        (element, *others) = self._elements.values()
        if others or not (isinstance(element, Stacked) and all(part.counts[0] for part in element.parts)):
            return (
                f"the stress of {solid.settings['element']} is not that of a continuous displacement, as with p1 or p2"
            )
        if solid.case.mesh.curve or solid.mesh.midnodes is not None:
            return "the boundary is curved"
        if solid.law.materials.is_graded:
            return "the material varies within the cells"
        if not self._meets_dirichlet(solution.mesh, solution.fields[solid.primary_name]):
            return "the element cannot match the prescribed displacement exactly"
        if not is_balanced:
            return (
                "its stress is not in equilibrium: the loads vary too fast for this mesh or do not balance, or the "
                "body is so slender that round-off shows"
            )
        return ""

    def _meets_dirichlet(self, mesh: Mesh, displacement: Field | Derived) -> bool:
        """Says whether the displacement meets the Dirichlet conditions along whole edges, to round-off. Collective."""
        assert isinstance(displacement, Field)
        gaps = [0.0]
        for condition in self._solid.supports.dirichlet:
            for side, cells in by_entity(mesh.groups[condition.group]):
                points = Points(mesh, cells, SIDES[side])
                direction = points.normal if condition.component is None else np.eye(2)[condition.component]
                gaps.append(abs((displacement.values(points) * direction).sum(axis=2) - condition.values(points)).max())
        sizes = [abs(displacement.values(points)).max() for points in in_cells(mesh, 0)]
        return not anywhere(mesh.comm, max(gaps) > 1e-12 * largest(mesh.comm, max(sizes, default=0.0)))


def _energy_norm(equilibrium: Equilibrium, cell_loads: Array, solver: Solver) -> float:
    """Gives the energy norm of the stress that would balance these loads on the skeleton dofs. Collective."""
    space = equilibrium.problem.stiffness.space
    load = space.sum_cells(in_cells(space.mesh, 0), lambda points: cell_loads[points.cells])
    with muted(), closing(solver.inverse(equilibrium.problem)) as factors:
        displacement, _ = factors.solve(load)
    owned = space.layout.owned
    return float(np.sqrt(abs(total(space.mesh.comm, float(load[:owned] @ displacement[:owned])))))
