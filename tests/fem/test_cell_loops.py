"""The compiled loops over a chunk of cells, against NumPy's own routines."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from parfem.fem import cell_loops
from parfem.fem.points import in_cells
from parfem.kernels.batches import Chunk, in_batches
from tests.cases import summary
from tests.fem.meshes import CELLS, unit_box


@pytest.fixture
def always_compiled(monkeypatch):
    monkeypatch.setattr(cell_loops, "SMALLEST", 1)


@pytest.mark.parametrize("cell", CELLS)
def test_the_geometry_of_affine_cells(comm, cell, always_compiled):
    mesh = unit_box(comm, cell, distorted=cell in ("triangle", "tetrahedron"))
    shear = np.eye(mesh.dim) + 0.3 * np.random.default_rng(1).uniform(-1, 1, (mesh.dim, mesh.dim))
    mesh = replace(mesh, points=mesh.points @ shear)
    for points in in_cells(mesh, 2):
        assert cell_loops.affine_geometry(mesh, points.cells) is not None and points.affine
        assert points.determinant == approx(np.linalg.det(points.jacobian), rel=1e-12)
        assert points.inverse == approx(np.linalg.inv(points.jacobian), abs=1e-12)
        whole = points.count // cell_loops.BATCH
        assert Chunk.of(points).inverse_jacobian[:whole] == approx(in_batches(points.inverse)[:whole], abs=1e-12)


@pytest.mark.parametrize("columns", [(), (1,), (6,), (2, 3)])
@pytest.mark.parametrize("layout", ["cells first", "cells last", "reversed", "same at all nodes"])
def test_sums_at_nodes(columns, layout, always_compiled):
    generator = np.random.default_rng(2)
    nodes = generator.integers(0, 20, (37, 4))
    values = generator.normal(size=(*nodes.shape, *columns))
    values = {
        "cells first": values,
        "cells last": np.asfortranarray(values),
        "reversed": values[::-1],
        "same at all nodes": values[:, :1],
    }[layout]
    sums = generator.normal(size=(20, *columns))
    expected = sums.copy()
    np.add.at(expected, nodes, values)
    cell_loops.add_to_nodes(sums, nodes, values)
    assert sums == approx(expected, abs=1e-13)


@pytest.mark.parametrize(("cell", "element"), [("triangle", "kouhia-stenberg"), ("tetrahedron", "taylor-hood")])
def test_a_summary_is_the_same_by_either_route(cell, element, monkeypatch):
    dim = 2 if cell == "triangle" else 3
    case = {
        "mesh": {"shape": "rectangle" if dim == 2 else "box", "corners": [[0] * dim, [2, 1, 1][:dim]], "divisions": 3},
        "model": {"type": "elasticity", "element": element, **({"plane": "strain"} if dim == 2 else {})},
        "material": [{"young": 1, "poisson": 0.49}],
        "boundary": [{"on": "left", "displacement": [0] * dim}, {"on": "right", "traction": [0.1, 0.2, 0.3][:dim]}],
    }

    def figures(smallest):
        monkeypatch.setattr(cell_loops, "SMALLEST", smallest)
        found = summary(case)
        return [
            found["energy"],
            found["checks"]["estimated_error"],
            *(row["value"] for row in found["maxima"].values()),
        ]

    assert figures(1) == approx(figures(10**9), rel=1e-8)
