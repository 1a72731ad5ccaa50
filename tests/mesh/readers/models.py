"""Meshes to write, and a way to load them as a case would."""

from pathlib import Path

import numpy as np

from parfem.case.schema import MeshTable
from parfem.mesh.load import load_mesh
from parfem.mesh.select import cells_named, entities_named
from parfem.parallel.collective import total
from parfem.parallel.journal import recording
from parfem.parallel.runtime import MPI
from tests.mesh.readers.writers import WRITERS, Model

CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])
# How a square or a cube is cut, and then its side at x = 0. Corner 8 is the cube's centre.
CUTS = {
    "triangle": ("012 032", "03"),
    "quad": ("0123", "03"),
    "tet": ("0126 0236 0376 0746 0456 0516", "037 074"),
    "hex": ("01234567", "0374"),
    "wedge": ("012456 023467", "0374"),
    "pyramid": ("01238 47658 04518 15628 26738 37408", "0374"),
}
_FACETS = {2: "line", 3: "triangle", 4: "quad"}


def bar(cuts, seed=0, rows=2):
    """Unit boxes in `rows` along y, each column cut its own way and tagged 1, 2, ...; the side x = 0 is tagged 99."""
    size = 4 if cuts[0] in ("triangle", "quad") else 8
    corners, blocks = np.vstack([CUBE, [0.5, 0.5, 0.5]]), []
    for name, words, x, tag in [
        *((cut, CUTS[cut][0], x, x + 1) for x, cut in enumerate(cuts)),
        (_FACETS[len(CUTS[cuts[0]][1].split()[0])], CUTS[cuts[0]][1], 0, 99),
    ]:
        cells = corners[[[int(digit) for digit in word] for word in words.split()]]
        blocks.append((name, np.concatenate([cells + [x, y, 0] for y in range(rows)]), tag))
    return from_coordinates(blocks, seed, 2 if size == 4 else 3)


def from_coordinates(blocks, seed=0, dim=3):
    """Numbers the nodes at random, with gaps, and adds one that no cell uses."""
    random = np.random.default_rng(seed)
    listed = np.vstack([*(cells.reshape(-1, 3) for _, cells, _ in blocks), [[9, 9, 9]]])
    points, nodes = np.unique(listed.round(12) + 0.0, axis=0, return_inverse=True)
    order = random.permutation(len(points))
    parts = np.split(np.argsort(order)[nodes.ravel()], np.cumsum([cells[..., 0].size for _, cells, _ in blocks]))
    blocks = [
        (name, part.reshape(cells.shape[:2]), tag) for (name, cells, tag), part in zip(blocks, parts, strict=False)
    ]
    return Model(points[order, :dim], blocks, 1 + random.permutation(5 * len(points))[: len(points)])


def load(path, comm=MPI.COMM_SELF, **keys):
    """The mesh and its warnings."""
    with recording() as journal:
        table = MeshTable(file=str(path), label="case: mesh", **keys)
        return load_mesh(comm, table, Path()), "\n".join(journal.warnings)


def through(folder, name, model):
    WRITERS[name](folder / name, model)
    return load(folder / name)


def cell_count(mesh, name):
    return total(mesh.comm, cells_named(mesh, (name,), "on").sum())


def corners_of(mesh, name):
    """Of the facets, edges or points of that name."""
    return mesh.points[mesh.vertices_of(entities_named(mesh, name, "on"))]
