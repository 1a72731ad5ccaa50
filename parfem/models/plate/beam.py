"""A beam in mixed form, with the forces that deform each cell as further unknowns.

The condition number of a beam's stiffness matrix is the fourth power of the number of cells, which double precision
cannot take beyond a few thousand. Equilibrium and compatibility are first-order equations, and stay accurate.
"""

from dataclasses import replace

import numpy as np

from parfem.arrays import Array
from parfem.fem.assembly import Form
from parfem.fem.elements.element import Stacked
from parfem.fem.elements.lagrange import discontinuous
from parfem.fem.plate_problems import BeamProblem
from parfem.fem.points import Points
from parfem.fem.solving import Solver
from parfem.fem.space import Space
from parfem.models.plate.discretisation import Discretisation, State
from parfem.models.plate.method import integrate_squares


class Beam(Discretisation):
    """A Beam solves for the nodal dofs and for the forces conjugate to each cell's deformations.

    A cell's dofs are a deflection and a rotation at each end, and perhaps at its middle. Its deformations are what
    remains of them once a rigid-body mode is taken away: the change of rotation, the offset of the ends from the mean
    rotation's line, and the offsets of the middle from the mean of the ends.
    """

    def problem(self) -> BeamProblem:
        space = self.space
        forces = Space(self.mesh, Stacked(*[discontinuous(self.mesh.cell, 0)] * (space.element.size - 2)))
        return BeamProblem(
            self.stiffness,
            self.load,
            deformations=Form(forces, space, 0, self._deformations),
            flexibility=Form(forces, forces, self.degree, self._flexibility),
            springs=Form(space, space, 0, self._zero_matrices, self.stiffness.form.terms),
            units=np.tile([self.mesh.extent, 1.0], space.layout.size // 2),
            unit_moment=self.method.section.largest_bending / self.mesh.extent,
        )

    def solve(self, solver: Solver) -> State:
        space = self.space
        problem = self.problem()
        forces = problem.flexibility.test
        answer = solver(problem)
        cell_forces = answer.multiplier
        assert cell_forces is not None
        # Differences of the deflections would lose most digits of the moments and shear forces on a fine mesh.
        strain_dofs = np.empty((len(self.mesh.cells), space.element.size))
        for points in problem.flexibility.chunks():
            deformations = self._flexibility(points) @ forces.gather(cell_forces, points)[..., None]
            strain_dofs[points.cells] = (self._deformation_modes() @ deformations)[..., 0]
        state = self.state(
            answer.primary, self.cell_dofs(answer.primary), answer.report, lambda at: strain_dofs[at.cells]
        )
        return replace(state, forces=lambda cells: problem.deformations.apply(cell_forces, cells, transposed=True))

    def _zero_matrices(self, points: Points) -> Array:
        return np.zeros((points.count, self.space.element.size, self.space.element.size))

    def _deformations(self, points: Points) -> Array:
        """Returns the matrices B (cells, deformations, dofs). Deflections count in units of the beam's length."""
        size = self.space.element.size
        scale = 1 / self.mesh.extent
        rows = np.zeros((points.count, 4, 6))
        rows[:, 0, [1, 3]] = -1, 1
        rows[:, 1, [0, 2]] = -scale, scale
        rows[:, 1, [1, 3]] = -scale * points.diameter / 2
        rows[:, 2, [0, 2, 4]] = -scale / 2, -scale / 2, scale
        rows[:, 3, [1, 3, 5]] = -0.5, -0.5, 1
        return rows[:, : size - 2, :size]

    def _deformation_modes(self) -> Array:
        """Gives dofs (1, dofs, deformations) that have one unit of one deformation each, and none of the others."""
        size = self.space.element.size
        length = self.mesh.extent
        shapes = np.zeros((1, 6, 4))
        shapes[0, [1, 3], 0] = -0.5, 0.5
        shapes[0, [0, 2], 1] = -length / 2, length / 2
        shapes[0, 4, 2] = length
        shapes[0, 5, 3] = 1
        return shapes[:, :size, : size - 2]

    def _flexibility(self, points: Points) -> Array:
        """Returns the inverse of each cell's stiffness in its deformations, (cells, deformations, deformations)."""
        stiffness = integrate_squares(points, self.method.terms(points), self._deformation_modes())
        scale = 1 / np.sqrt(np.einsum("cii->ci", stiffness))
        scales = scale[:, :, None] * scale[:, None]
        return np.linalg.inv(stiffness * scales) * scales
