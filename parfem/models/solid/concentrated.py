"""Warnings about forces on points, and on lines in 3D. Under them a continuum's displacement is infinite."""

from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.case.path import is_zero
from parfem.fem.fields import Field
from parfem.fem.norms import integral
from parfem.fem.points import Points, in_cells
from parfem.models.model import Solution
from parfem.models.solid.solid import Solid
from parfem.parallel.collective import smallest
from parfem.parallel.journal import warn

# A force F dents its cell by about F / mu in 2D, and by F / (mu h) at a point in 3D.
_VISIBLE_DENT = 1e-3  # relative to the mean displacement
_PLACES = ("at a point", "on a line")


def warn_of_concentrated_loads(solid: Solid) -> None:
    mesh = solid.mesh
    for boundary in solid.boundaries:
        dim = mesh.groups[boundary.wholes[0]].dim
        if dim < mesh.dim - 1 and not all(map(is_zero, boundary.table.force or ())):
            warn(
                f"{boundary.table.label}.force acts {_PLACES[dim]}. The {solid.primary_name} and the stress there, "
                "and the compliance, grow without limit as the mesh is refined. Read results away from it, or spread "
                "the force over facets."
            )


def warn_of_loaded_pins(solid: Solid, solution: Solution, reactions: dict[str, Any]) -> None:
    """Warns of point or line supports that carry load. One that only stops a rigid-body mode is harmless."""
    mesh = solution.mesh
    field = solution.fields[solid.primary_name]
    groups = {
        name: [mesh.groups[condition.group] for condition in solid.supports.dirichlet if condition.name == name]
        for name in reactions
    }
    pins = {
        name: pinned for name, pinned in groups.items() if pinned and all(group.dim < mesh.dim - 1 for group in pinned)
    }
    if not pins:
        return
    assert isinstance(field, Field)

    def size_and_one(points: Points) -> Array:
        size = np.linalg.norm(field.values(points), axis=2)
        return np.stack([size, np.ones_like(size)], axis=2)

    displacement_integral, measure = integral(mesh, 0, size_and_one, 2)
    for name, pinned in pins.items():
        beside = in_cells(mesh, 0, np.concatenate([group.cells for group in pinned]))
        stiffnesses = [np.min(solid.law.mu(at) * at.diameter ** (mesh.dim - 2)) for at in beside]
        dent = np.linalg.norm(reactions[name]) / smallest(mesh.comm, float(min(stiffnesses, default=np.inf)))
        if dent > _VISIBLE_DENT * displacement_integral / measure:
            warn(
                f'The support "{name}" carries load {_PLACES[pinned[0].dim]}. It gives way further with each '
                f"refinement, so the {solid.primary_name} does not converge anywhere. Spread the support over facets."
            )
