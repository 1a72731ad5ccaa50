"""Takes the coordinates of a planar or straight mesh out of the space in which it is stored."""

import numpy as np

from parfem.arrays import Array
from parfem.errors import place
from parfem.mesh.readers.draft import Unreadable

FLATNESS = 1e-6  # of the mesh's size: single precision, or six digits in a text file
_NOT_FLAT = {
    1: "it holds only lines, and they are not one straight beam. Mesh the surfaces too; Gmsh saves them only if "
    "they are in a Physical Surface.",
    2: "it holds only a curved surface, and shells are not supported. Mesh the volume too; Gmsh saves it only if "
    "it is in a Physical Volume.",
}


def varying_axes(extents: Array, dim: int) -> Array | None:
    """Returns the `dim` axes along which a mesh extends, given its extents, or None unless it is flat in all others."""
    if len(extents) < dim:
        raise ValueError(f"its cells have {dim} dimensions, but its points have {len(extents)} coordinates")
    order = np.argsort(-extents, kind="stable")
    return np.sort(order[:dim]) if np.all(extents[order[dim:]] <= FLATNESS * extents.max()) else None


def axes_warnings(axes: Array) -> list[str]:
    if axes[-1] == len(axes) - 1:
        return []
    names = " and ".join("xyz"[axis] for axis in axes)
    ours = " and ".join("xy"[: len(axes)])
    return [f"it extends along {names} only, which the case and the results call {ours}."]


def flattened(points: Array, used: Array, dim: int) -> tuple[Array, list[str]]:
    """Returns the points with `dim` coordinates, and a warning if those are not the file's first ones."""
    used_points = points[used]
    axes = varying_axes(np.ptp(used_points, axis=0), dim)
    if axes is not None:
        return np.ascontiguousarray(points[:, axes]), axes_warnings(axes)
    used_points = (used_points - used_points.mean(axis=0)) / np.ptp(used_points, axis=0).max()
    directions = np.linalg.eigh(used_points.T @ used_points)[1]
    normals = directions[:, :-dim]
    tangents = directions[:, -dim:]
    if abs(used_points @ normals).max() > FLATNESS:
        raise Unreadable(_NOT_FLAT[dim])
    projector = tangents @ tangents.T
    nearest = np.sort(np.argsort(-projector.diagonal().round(6), kind="stable")[:dim])
    basis, upper = np.linalg.qr(projector[:, nearest])
    basis = basis * np.sign(upper.diagonal())
    along = " and ".join(f"{name} along {place(axis.round(9))}" for name, axis in zip("xy", basis.T, strict=False))
    return points @ basis, [f"it is tilted in space. The case and the results measure {along}."]
