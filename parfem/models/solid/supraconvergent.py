"""The supraconvergent method on tensor grids: linear elements, averaged over the two ways to cut each rectangle.

Each of a rectangle's four triangles has the gradient that Q1 has at its right angle. The form (7) of the 2001 paper is
therefore Q1 with the vertices as quadrature points, and so is its load (9).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.norms import integral
from parfem.fem.points import Points, in_cells
from parfem.fem.problem import Answer, Problem
from parfem.fem.space import Space
from parfem.mesh.cells import QUADRILATERAL
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.models.loads import Load
from parfem.models.materials import Property
from parfem.models.model import Solution
from parfem.models.solid.conforming import Linear
from parfem.models.solid.displacement import Loading
from parfem.models.solid.solid import Solid

_VERTICES = Rule(QUADRILATERAL.vertices, np.full(4, 0.25))


class _AtVertices(Load):
    """_AtVertices is a body load that is integrated with the vertices as quadrature points."""

    def chunks(self, mesh: Mesh, degree: int) -> Iterator[Points]:
        return in_cells(mesh, _VERTICES, width=16)


class Supraconvergent(Linear):
    """Supraconvergent is Q1 with vertex quadrature, on rectangles along the axes."""

    has_own_stiffness = True

    def __init__(self, solid: Solid) -> None:
        loads = [load if load.boundary else _AtVertices(load.key, None, load.density) for load in solid.loads]
        super().__init__(replace(solid, loads=loads))

    def prepare(self, mesh: Mesh) -> Mesh:
        edges = abs(np.diff(mesh.quadratic_nodes()[:, [0, 4, 1, 5, 2, 6, 3, 7, 0]], axis=1))
        askew = np.flatnonzero((edges.min(axis=2) > 1e-6 * edges.max(axis=2)).any(axis=1))
        where = mesh.first_place(askew)
        if where or self.solid.case.mesh.curve:
            fault = f"the cell at {where} is not one" if where else "mesh.curve would bend them"
            raise InputError(
                f'{self.solid.case.model.label}.element = "supraconvergent" needs rectangles along the axes, but '
                f'{fault}. Use mesh.shape = "grid", or element = "q2-p1".'
            )
        return super().prepare(mesh)

    def cell_stiffness(self, points: Points, lambda_: Property) -> Array:
        return super().cell_stiffness(points.with_rule(_VERTICES), lambda_)

    def solution(self, problem: Problem, answer: Answer, loading: Loading) -> Solution:
        solution = super().solution(problem, answer, loading)
        space = problem.stiffness.space
        exact = self.solid.exact

        def errors() -> dict[str, Any]:
            assert solution.errors is not None and exact is not None
            found = solution.errors()
            gap = answer.without_free_modes(space.interpolate(exact.values) - answer.primary)
            found["displacement"]["nodal_h1"] = _norm_on_triangles(space, gap)
            return found

        return replace(solution, errors=errors) if exact else solution


def _norm_on_triangles(space: Space, function: Array) -> float:
    """Returns the paper's norm: the H1 norm of the piecewise linear interpolants, over both ways to cut the cells."""

    def squares(centres: Points) -> Array:
        corners = centres.with_rule(_VERTICES)
        values = space.values(function)(corners)
        gradients = space.gradient(function)(corners)
        square = (gradients**2).sum(axis=2) + (values**2 + 2 * values.mean(axis=1, keepdims=True) ** 2).sum(axis=2) / 3
        return square.mean(axis=1)[:, None, None]

    return float(np.sqrt(integral(space.mesh, 0, squares, 1)[0]))
