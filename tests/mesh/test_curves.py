from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from parfem.errors import InputError
from parfem.mesh.bisect import bisect
from parfem.mesh.curves import bind_curves, follow_curves
from parfem.mesh.numbering import number_nodes
from parfem.mesh.refine import refine
from parfem.parallel.collective import total
from tests.mesh.samples import (
    ALONE,
    POLAR,
    RING,
    WORLD,
    assert_same_mesh,
    gathered,
    mesh_table,
    sample,
    scattered,
    walls,
)

BLOCK = {"shape": "box", "corners": [[1, 0, 0], [2, 1, 1]], "divisions": [1, 3, 1]}
# Its top is cut at a slant, which the rims must not leave.
PIPE = {**BLOCK, "map": [*POLAR, f"z * (1 + 0.3 * {POLAR[0]})"], "curve": walls(center=[0, 0, 5], axis=[0, 0, -2])}
# The part of a hollow sphere between the planes z = 0 and z = 1/2.
SHELL = {**BLOCK, "map": [*(f"sqrt(x^2 - z^2 / 4) / x * {part}" for part in POLAR), "z / 2"]}
SHELL["curve"] = walls(center=[0, 0, 0])
PARTS = {
    "triangles": (RING, 0.75 * np.pi),
    "quadrilaterals": ({**RING, "cell": "quadrilateral"}, 0.75 * np.pi),
    "pipe of tetrahedra": (PIPE, 0.75 * np.pi + 0.7),
    "pipe of hexahedra": ({**PIPE, "cell": "hexahedron"}, 0.75 * np.pi + 0.7),
    "shell of tetrahedra": (SHELL, 0.375 * np.pi),
    "shell of hexahedra": ({**SHELL, "cell": "hexahedron"}, 0.375 * np.pi),
}


def bound(keys, comm=WORLD):
    return bind_curves(scattered(sample(keys, comm)), mesh_table(keys).curve)


def assert_watertight_and_on(mesh, curves):
    nodes, positions = number_nodes(mesh, mesh.cell.quadratic_counts), mesh.quadratic_nodes()
    agreed = nodes.layout.update_ghosts(positions[nodes.cell_and_index])
    assert np.allclose(agreed[nodes.cell_nodes], positions, rtol=0, atol=1e-13)
    for curve in curves:
        group = mesh.groups[curve.group]
        on_curve = positions[group.cells][mesh.cell.lies_on(mesh.cell.quadratic_nodes, group.dim).T[group.local]]
        assert np.allclose(np.linalg.norm(curve.radial(on_curve), axis=1), curve.radius, rtol=0, atol=1e-13)


@pytest.mark.parametrize("part", PARTS)
def test_the_measure_converges_to_the_real_parts_with_order_four(part):
    keys, exact = PARTS[part]
    (mesh, curves), (serial, _) = bound(keys), bound(keys, ALONE)
    errors = []
    for _ in range(2):
        mesh, serial = follow_curves(scattered(refine(mesh)), curves), follow_curves(refine(serial), curves)
        errors.append(abs(mesh.measure() - exact))
        assert_watertight_and_on(mesh, curves)
    assert errors[1] < errors[0] / 14 and errors[1] < 2e-5
    assert_same_mesh(mesh, serial)


@pytest.mark.parametrize("part", ["triangles", "shell of tetrahedra"])
def test_bisection_follows_too(part):
    keys, exact = PARTS[part]
    mesh, curves = bound(keys)
    error = abs(mesh.measure() - exact)
    for _ in range(2 * mesh.dim):
        mesh = follow_curves(scattered(bisect(mesh, np.ones(len(mesh.cells), bool))), curves)
    assert_watertight_and_on(mesh, curves)
    assert abs(mesh.measure() - exact) < error / 14


@pytest.mark.parametrize("part", ["triangles", "quadrilaterals"])
def test_only_the_cells_on_a_curve_are_bent(part):
    mesh, curves = bound(PARTS[part][0])
    for _ in range(3):
        mesh = follow_curves(refine(mesh), curves)
    bends = abs(mesh.quadratic_nodes() - replace(mesh, midnodes=None).quadratic_nodes()).max(axis=(1, 2), initial=0)
    assert total(WORLD, np.count_nonzero(bends > 1e-14)) == 2 * 3 * 8


def test_a_cells_centre_moves_half_as_far_as_its_side():
    keys = {**PIPE, "cell": "hexahedron", "map": [*POLAR, "z"]}
    centres = gathered(WORLD, bound(keys)[0].midnodes[:, -1])
    assert np.hypot(*centres.T[:2]) == approx(1.5)


def test_the_seam_of_two_curves_lies_on_both():
    """A sphere of radius 2 with a bore of radius 1."""
    height = "z * sqrt(4 - x^2)"
    keys = {**BLOCK, "corners": [[1, 0, 0], [1.5, 1, 1]], "map": [*POLAR, height], "cell": "hexahedron"}
    keys["curve"] = [
        {"on": "left", "center": [0, 0, 0], "radius": 1, "axis": [0, 0, 1]},
        {"on": "top", "center": [0, 0, 0], "radius": 2},
    ]
    mesh, curves = bound(keys)
    assert_watertight_and_on(follow_curves(refine(mesh), curves), curves)


def test_second_order_geometry_holds_where_no_curve_is_declared():
    given, _ = bound(RING)
    mesh, curves = bind_curves(given, mesh_table(RING).curve[:1])
    for _ in range(2):
        mesh = follow_curves(refine(mesh), curves)
    assert_watertight_and_on(mesh, curves)
    assert mesh.measure() == approx(0.75 * np.pi, rel=3e-4)
    assert refine(refine(given)).measure() == approx(given.measure(), rel=1e-13)


def test_rounded_vertices_are_moved_onto_the_curve():
    assert_watertight_and_on(*bound({**RING, "curve": [{"on": "left", "center": [0, 0], "radius": 1.0003}]}))


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"curve": [{"on": "right", "center": [0, 0], "radius": 1}]}, r'"right" does not lie on the circle .* is 2 '),
        ({"curve": walls(center=[0, 0, 0])}, "center must have 2"),
        ({"curve": walls(center=[0, 0], axis=[0, 0, 1])}, "axis is for a cylinder"),
        ({"curve": [{"on": "lft", "center": [0, 0], "radius": 1}]}, 'Did you mean "left"'),
        ({**PIPE, "curve": walls(center=[0, 0, 0])}, "give an axis"),
        ({**PIPE, "curve": walls(center=[0, 0, 0], axis=[0, 0, 0])}, "must be a direction"),
        ({"corners": [[1, 0], [2, 1.9]], "divisions": 1}, "spans about half"),
        ({"corners": [[1, 0], [1.02, 1]], "curve": walls(center=[0, 0])[:1]}, r"folds over itself at \(.*, .*\)"),
    ],
)
def test_bad_curves_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        bound({**RING, **changes})
