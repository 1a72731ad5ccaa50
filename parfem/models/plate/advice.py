"""Warnings about supports and loads with which a plate model misleads, whatever the element."""

from collections.abc import Sequence

import numpy as np

from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary
from parfem.models.plate.polygons import edge_vectors, slight_corners
from parfem.models.plate.section import Section
from parfem.models.plate.supports import Support, edges_of
from parfem.parallel.collective import largest
from parfem.parallel.journal import warn

# The relative growth of the deflection for each halving of the cells is about 22 D / (S L^2) under a point load.
_VISIBLE_GROWTH = 2e-3
_ON_POLYGONS = {"simple": "a hard simple support", "soft": "a thin plate's soft support", "symmetry": "symmetry"}


def warn_of_polygons(mesh: Mesh, section: Section, supports: Sequence[Support]) -> None:
    """Warns of supports on a polygon that seems to stand for a curve (the Babuska paradox). Collective.

    A soft support acts like a hard one once its boundary layer is thinner than the sides are long.
    """
    for kind, subject in _ON_POLYGONS.items():
        edges = edges_of(mesh, supports, kind)
        if edges is None or not (corners := slight_corners(mesh, edges)):
            continue
        side = largest(mesh.comm, np.linalg.norm(edge_vectors(mesh, edges), axis=1).max(initial=0.0))
        if kind != "soft" or not section.has_shear or section.thickness < side:
            chosen = [item for item in supports if item.kind == kind and mesh.groups[item.group].dim == 1]
            names = ", ".join(dict.fromkeys(f'"{item.name}"' for item in chosen))
            warn(
                f"The support {names} lies on a polygon with {corners} slight corners. If that stands for a curve, the "
                f"result converges to a wrong, stiffer limit: {subject} clamps each corner (the Babuška paradox). "
                "Declare the curve in [[mesh.curve]], or use a mesh with second-order cells."
            )


def warn_of_points(mesh: Mesh, section: Section, boundaries: Sequence[Boundary]) -> None:
    """Warns of point loads and point supports, if their shear deflection grows visibly with refinement."""
    if 22 / (section.shear_over_bending * mesh.extent**2) < _VISIBLE_GROWTH:
        return
    for boundary in boundaries:
        if boundary.table.support != "free" and any(mesh.groups[group].dim == 0 for group in boundary.wholes):
            warn(
                f"{boundary.table.label} acts at a point. In a Mindlin plate the shear deflection under a point force "
                "is infinite, so it grows with each refinement. Spread it out, or use kirchhoff-plate."
            )
