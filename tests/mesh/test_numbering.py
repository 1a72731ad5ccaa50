import numpy as np
import pytest
from pytest import approx

from parfem.mesh.bodies import find_bodies
from parfem.mesh.distinct import number_distinct
from parfem.mesh.numbering import node_table, number_nodes
from parfem.mesh.refine import refine
from tests.mesh.samples import SHAPES, WORLD, gathered, sample, scattered


@pytest.mark.parametrize("with_labels", [False, True])
@pytest.mark.parametrize("shape", SHAPES)
def test_two_nodes_have_one_number_just_when_they_are_one_node(shape, with_labels):
    mesh = scattered(sample(shape))
    labels = (mesh.corners()[..., 0].mean(axis=1) > 0.7).astype(np.int32) * with_labels
    for counts in [(1, 0, 0, 0), (0, 1, 0, 0), (1, 2, 3, 1), (0, 0, 1, 2)]:
        if not any(counts := counts[: mesh.dim + 1]):
            continue
        nodes, table = number_nodes(mesh, counts, labels if with_labels else None), node_table(mesh.cell, counts)
        places = mesh.cell.linear(np.array([mesh.cell.centres(dim)[entity] for dim, entity, _ in table]))
        extras = np.broadcast_arrays(table[:, 2], labels[:, None], nodes.layout.global_index[nodes.cell_nodes])
        rows = np.concatenate([places @ mesh.corners(), np.stack(extras, axis=2)], axis=2)
        rows = np.unique(gathered(WORLD, rows.reshape(-1, mesh.dim + 3)), axis=0)
        assert np.array_equal(np.sort(rows[:, -1]), np.arange(nodes.layout.total))
        assert len(np.unique(rows[:, :-1], axis=0)) == len(rows)
        assert np.array_equal(nodes.cell_nodes[nodes.cell_and_index], np.arange(nodes.layout.size))


@pytest.mark.parametrize("shape", ["triangle", "hexahedron"])
def test_all_cells_agree_on_the_direction_of_an_edge(shape):
    mesh = scattered(sample(shape))
    ends = mesh.corners()[:, mesh.cell.entities[1]]
    rows = np.concatenate([ends.mean(axis=2), np.diff(ends, axis=2)[:, :, 0] * mesh.edge_signs()[..., None]], axis=2)
    rows = np.unique(gathered(WORLD, rows.reshape(-1, 2 * mesh.dim)), axis=0)
    assert len(rows) == len(np.unique(rows[:, : mesh.dim], axis=0))


def test_bodies_are_found_across_ranks():
    keys = {"shape": "grid", "x": [0, 1, 2, 5, 6, 7], "y": [0, 1], "remove": "1 < x and x < 2 or 5 < x and x < 6"}
    mesh, bodies = find_bodies(scattered(refine(sample(keys))))
    order = np.argsort(bodies.centres[:, 0])
    assert bodies.centres[order] == approx(np.array([[0.5, 0.5], [3.5, 0.5], [6.5, 0.5]]))
    assert bodies.sizes[order] == approx(np.sqrt([2, 10, 2]))
    assert np.array_equal(mesh.labels["body"], order[np.searchsorted([1.5, 5.5], mesh.corners()[:, 0, 0])])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_mesh_on_one_rank_is_one_body(shape):
    assert len(find_bodies(sample(shape))[1]) == 1


@pytest.mark.parametrize(
    ("count", "width", "vertices"), [(0, 2, 0), (0, 3, 5), (3000, 2, 40), (3000, 3, 12), (99, 3, 900)]
)
def test_hashing_tells_rows_apart_as_sorting_does(count, width, vertices):
    rows = np.sort(np.random.default_rng(0).integers(max(vertices, 1), size=(count, width)), axis=1)
    numbers, distinct = number_distinct(rows, vertices)
    assert distinct == len(np.unique(rows, axis=0)) == len(np.unique(np.column_stack([rows, numbers]), axis=0))
    assert np.array_equal(np.unique(numbers), np.arange(distinct))
