"""Small meshes, and ways to look at a distributed mesh as a whole."""

from pathlib import Path

import numpy as np

from parfem.case.schema import MeshTable
from parfem.case.values import Place
from parfem.mesh.build import with_exterior
from parfem.mesh.distribute import migrate
from parfem.mesh.load import load_mesh
from parfem.mesh.numbering import number_nodes
from parfem.parallel.collective import total
from parfem.parallel.runtime import MPI

WORLD, ALONE = MPI.COMM_WORLD, MPI.COMM_SELF
_SQUARE = {"shape": "rectangle", "corners": [[0, 0], [2, 1]], "divisions": [3, 2]}
_BOX = {"shape": "box", "corners": [[0, 0, 0], [2, 1, 1]], "divisions": [2, 1, 2]}
_BENT = ["x + 0.2 * y^2", "y + 0.1 * sin(2 * x)", "z + 0.1 * x * y"]
SHAPES = {
    "interval": {"shape": "interval", "corners": [[0], [2]], "divisions": 2},
    "triangle": {**_SQUARE, "diagonal": "alternating", "map": _BENT[:2]},
    "crossed": {**_SQUARE, "diagonal": "crossed"},
    "two triangles": {**_SQUARE, "divisions": 1, "diagonal": "left"},
    "quadrilateral": {**_SQUARE, "cell": "quadrilateral", "map": _BENT[:2]},
    "ell": {"shape": "grid", "x": [0, 1, 2], "y": [0, 1, 3], "remove": "x > 1 and y > 1"},
    "tetrahedron": {**_BOX, "map": _BENT},
    "cube": {**_BOX, "corners": [[0, 0, 0], [1, 1, 1]], "divisions": 1},
    "hexahedron": {**_BOX, "cell": "hexahedron", "map": _BENT},
}


def mesh_table(keys):
    return MeshTable.read(keys, Place("case", "mesh"))


def sample(shape, comm=WORLD):
    return load_mesh(comm, mesh_table(SHAPES[shape] if isinstance(shape, str) else shape), Path())


def scattered(mesh, seed=0):
    """The worst partition: every cell on a rank of its own chance."""
    return migrate(mesh, np.random.default_rng([seed, mesh.comm.rank]).integers(mesh.comm.size, size=len(mesh.cells)))


def gathered(comm, rows):
    """Every rank's rows, flattened, rounded and sorted."""
    rows = np.concatenate(comm.allgather(rows))
    rows = rows.reshape(len(rows), int(np.prod(rows.shape[1:]))).round(9) + 0.0
    return rows[np.lexsort(rows.T)]


def centres(mesh, group):
    return mesh.points[mesh.vertices_of(group)].mean(axis=1)


def entity_count(mesh, dim):
    return number_nodes(mesh, tuple(int(d == dim) for d in range(mesh.dim + 1))).layout.total


def assert_same_mesh(mesh, other):
    assert np.array_equal(gathered(mesh.comm, mesh.quadratic_nodes()), gathered(other.comm, other.quadratic_nodes()))
    for mine, theirs in zip(mesh.groups, other.groups, strict=True):
        assert np.array_equal(gathered(mesh.comm, centres(mesh, mine)), gathered(other.comm, centres(other, theirs)))


def assert_conforming(mesh):
    """No vertex is there twice, and no facet inside has one cell, as one at a hanging vertex would."""
    points = gathered(mesh.comm, mesh.points[: mesh.vertices.owned])
    assert len(np.unique(points, axis=0)) == len(points)
    assert np.array_equal(mesh.vertices.with_ghosts(mesh.points[: mesh.vertices.owned]), mesh.points)
    found = with_exterior(mesh).exterior
    assert total(mesh.comm, len(found.cells)) == total(mesh.comm, len(mesh.exterior.cells))
    assert set(zip(found.cells, found.local, strict=True)) == set(
        zip(mesh.exterior.cells, mesh.exterior.local, strict=True)
    )


def assert_within_parents(fine, coarse):
    """The origin says where each straight cell lies."""
    corners, places = fine.origin.from_parents(fine.comm, coarse.corners())
    expected = fine.cell.linear(fine.origin.patterns)[fine.origin.pattern] @ corners[places]
    assert np.allclose(fine.corners(), expected, rtol=0, atol=1e-12)


def worst_shape(mesh):
    """The least signed volume of a simplex, over that of a cube on its longest edge."""
    corners = mesh.corners()
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    ratios = np.linalg.det(corners[:, 1:] - corners[:, :1]) / longest**mesh.dim
    return min(mesh.comm.allgather(ratios.min(initial=np.inf)))


def walls(**keys):
    return [{"on": "left", "radius": 1, **keys}, {"on": "right", "radius": 2, **keys}]


POLAR = ["x * cos(pi/2 * y)", "x * sin(pi/2 * y)"]
RING = {"shape": "rectangle", "corners": [[1, 0], [2, 1]], "divisions": [1, 3], "map": POLAR}
RING["curve"] = walls(center=[0, 0])
