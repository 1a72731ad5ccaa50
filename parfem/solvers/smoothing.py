"""The L2 projection onto continuous linear elements within each material: (16) of Kouhia and Stenberg."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.errors import SolverError
from parfem.fem.assembly import as_vector, mass
from parfem.fem.fields import Field
from parfem.fem.points import Points, in_cells
from parfem.fem.space import Space
from parfem.fem.symmetric import assemble_symmetric
from parfem.parallel.runtime import PETSc


class Smoother:
    def __init__(self, space: Space) -> None:
        self.space = space

    @cached_property
    def _solver(self) -> Any:
        """A mass matrix scaled by its diagonal is well conditioned on any mesh."""
        ksp = PETSc.KSP().create(self.space.mesh.comm)
        ksp.setOperators(assemble_symmetric(mass(self.space)))
        ksp.setType("cg")
        ksp.getPC().setType("sor")
        ksp.setTolerances(rtol=1e-10, atol=0.0, max_it=1000)
        return ksp

    def nodal_values(self, field: Field) -> Array:
        """(nodes of the space, components)"""
        space, basis = self.space, self.space.mesh.cell.linear

        def moments(points: Points) -> Array:
            weighted = field.values(points) * points.dx[..., None]
            return np.tensordot(points.rule.values(basis), weighted, (0, 1)).swapaxes(0, 1)

        chunks = in_cells(space.mesh, field.degree + 1, width=32)
        loads = space.sum_cells(chunks, moments, (len(field.components),)).T.copy()
        values = np.zeros_like(loads)
        for load, row in zip(loads, values, strict=True):
            self._solver.solve(as_vector(space.layout, load), as_vector(space.layout, row))
            if self._solver.getConvergedReason() < 0:
                raise SolverError("Smoothing a field failed: it is not a finite number everywhere.")
        return space.layout.update_ghosts(values.T.copy())

    def as_field(self, field: Field, nodal_values: Array) -> Field:
        nodes, basis = self.space.nodes.cell_nodes, self.space.mesh.cell.linear
        return replace(
            field,
            values=lambda points: points.rule.values(basis) @ nodal_values.take(nodes[points.cells], axis=0),
            degree=1,
            smoothed=False,
        )
