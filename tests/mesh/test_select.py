from dataclasses import replace

import numpy as np
import pytest

from parfem.case.expression import Expression
from parfem.errors import InputError
from parfem.mesh.mesh import Group
from parfem.mesh.select import cells_named, cells_where, entities_named, facets_where, vertex_at
from parfem.parallel.journal import recording
from tests.mesh.samples import WORLD, centres, gathered, sample, scattered


@pytest.fixture(scope="module")
def mesh():
    mesh = scattered(sample({"shape": "grid", "x": [0, 0.1 * 3, 1], "y": [0, 1, 2], "cell": "quadrilateral"}))
    exterior, left, right, bottom, top, _ = mesh.groups
    names = [
        replace(left, name="Träger"),
        replace(right, name="End"),
        replace(top, name="END"),
        replace(bottom, name="1"),
    ]
    return replace(mesh, groups=(exterior, *names))


def middle(mesh, group):
    return gathered(WORLD, centres(mesh, group)).mean(axis=0).tolist()


@pytest.mark.parametrize(
    ("name", "expected"), [("TRA\u0308GER ", [0, 1]), ("End", [1, 1]), ("2", [1, 1]), ("1", [0.4, 0])]
)
def test_a_name_comes_before_a_number_and_a_loose_match(mesh, name, expected):
    assert middle(mesh, entities_named(mesh, name, "on")) == pytest.approx(expected)


def test_a_node_set_means_its_facets_and_says_what_that_leaves_out(mesh):
    cells, local = np.nonzero((mesh.corners()[..., 0] == 0) | (mesh.corners().sum(axis=2) == 3))
    mesh, _ = mesh.with_group(Group(0, cells, local, "nodes", is_node_set=True))
    with recording() as journal:
        assert middle(mesh, entities_named(mesh, "nodes", "on")) == [0, 1]
    assert "the one at (1, 2)" in journal.warnings[0]


def test_a_partial_group_called_boundary_says_so(mesh):
    def warnings(group, name):
        with recording() as journal:
            entities_named(mesh.with_group(replace(group, name="Boundary", tag=7))[0], name, "on")
        return journal.warnings

    left = mesh.groups[1]
    assert "leaves out 6 of the 8 exterior facets" in warnings(left, "boundary")[0]
    assert not warnings(left, "7") and not warnings(mesh.exterior, "boundary")
    assert WORLD.allreduce(len(facets_where(mesh, Expression("true", "where")).cells)) == 8  # the remedy that it gives


def test_conditions_and_points(mesh):
    assert middle(mesh, facets_where(mesh, Expression("y == 0 and x <= 0.3", "where"))) == [0.15, 0]
    assert np.array_equal(gathered(WORLD, centres(mesh, vertex_at(mesh, (0.3, 1), "at"))), [[0.3, 1]])
    assert WORLD.allreduce(int(cells_where(mesh, Expression("x > 0.3", "where")).sum())) == 2


@pytest.mark.parametrize(
    ("select", "words"),
    [
        (lambda mesh: entities_named(mesh, "end", "on"), "could mean END or End"),
        (lambda mesh: entities_named(mesh, "Trager", "on"), 'Did you mean "Träger"'),
        (lambda mesh: cells_named(mesh, ("End",), "on"), "holds no cells"),
        (lambda mesh: facets_where(mesh, Expression("x > 1", "where")), r"spans \(0, 0\) to \(1, 2\)"),
        (lambda mesh: vertex_at(mesh, (0.4, 1), "at"), r"nearest: \(0.3, 1\)"),
    ],
)
def test_mistakes(mesh, select, words):
    with pytest.raises(InputError, match=words):
        select(mesh)
