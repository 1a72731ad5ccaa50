"""XDMF in its many forms, read whole and in slices."""

import h5py
import numpy as np
import pytest
from pytest import approx

from parfem.errors import InputError
from parfem.mesh.cells import TRIANGLE
from parfem.mesh.readers import slices, xdmf_data
from parfem.parallel.collective import largest, on_root
from tests.mesh.readers.models import bar, cell_count, corners_of, from_coordinates, load
from tests.mesh.readers.writers import xdmf
from tests.mesh.samples import assert_conforming, assert_same_mesh

CELLS = '<DataItem Dimensions="2 3" DataType="Int">0 1 2 0 2 3</DataItem>'
TOPOLOGY = f'<Topology Type="triangle">{CELLS}</Topology>'
GEOMETRY = '<Geometry Type="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>'
GRID = f"<Grid>{TOPOLOGY}{GEOMETRY}</Grid>"


def heavy(name, shape=""):
    return f'<DataItem Format="HDF" Dimensions="{shape}">C:\\runs\\a.h5:/{name}</DataItem>'


@pytest.fixture
def write(comm, shared_path):
    def write(text, **arrays):
        def work():
            (shared_path / "a.xdmf").write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
            np.array([0, 0, 1, 0, 1, 1, 0, 1], ">f4").tofile(shared_path / "a.bin")
            with h5py.File(shared_path / "a.h5", "w") as file:
                file.update(arrays)

        on_root(comm, work)
        return shared_path / "a.xdmf"

    return write


@pytest.fixture
def sliced(monkeypatch):
    monkeypatch.setattr(slices, "FEWEST_CELLS", 0)


SLAB = f'<DataItem ItemType="HyperSlab"><DataItem>1 0 0 1 1 1 1 4 2</DataItem>{heavy("steps")}</DataItem>'
FORMS = {
    "reference": CELLS + GRID.replace(CELLS, '<DataItem Reference="XML">/Xdmf/Domain/DataItem[1]</DataItem>'),
    "series": f'<Grid GridType="Collection" CollectionType="Temporal">{GRID}{GRID.replace("1 1 0", "5 5 0")}</Grid>',
    "pieces": f'<Grid GridType="Collection">{GRID.replace("0 2 3", "0 1 2")}{GRID.replace("0 1 2", "0 2 3")}</Grid>',
    "from one": GRID.replace("0 1 2 0 2 3", "1 2 3 1 3 4").replace('"triangle"', '"Triangle" BaseOffset="1"'),
    "axes apart": f'<Grid>{TOPOLOGY}<Geometry Type="X_Y"><DataItem>0 1 1 0</DataItem><DataItem>0 0 1 1</DataItem>'
    "</Geometry></Grid>",
    "binary": f'<Grid>{TOPOLOGY}<Geometry Type="XY"><DataItem Format="Binary" Endian="Big" Dimensions="4 2">a.bin'
    "</DataItem></Geometry></Grid>",
    "hyperslab": f'<Grid>{TOPOLOGY}<Geometry Type="XY">{SLAB}</Geometry></Grid>',
    "selection": f'<Grid>{TOPOLOGY}<Geometry Type="XY">{heavy("steps|1 0 0:1 1 1:1 4 2:2 4 2")}</Geometry></Grid>',
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_square(comm, write, form):
    mesh, warnings = load(write(FORMS[form], steps=[np.zeros((4, 2)), [[0, 0], [1, 0], [1, 1], [0, 1]]]), comm)
    assert (mesh.total_cells, mesh.vertices.total, mesh.measure(), warnings) == (2, 4, approx(1), "")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (GRID.replace(CELLS, '<DataItem Reference="//Topology/DataItem"/>'), "in a circle"),
        ('<Grid><Grid Reference="/Xdmf/Domain/Grid"/><Grid Reference="/Xdmf/Domain/Grid"/></Grid>', "in a circle"),
        (GRID.replace(CELLS, heavy("absent")), "no dataset absent"),
        (GRID.replace(CELLS, heavy("a").replace("a.h5", "b.h5")), "b.h5.*does not exist"),
        (GRID.replace("2 3</", "2 4</"), "not among the 4"),
        (GRID.replace('"2 3"', '"9 3"'), "announces 27"),
        (GRID.replace("triangle", "3DCoRectMesh"), "unstructured"),
    ],
)
def test_mistakes_stop_every_rank(comm, write, text, words):
    with pytest.raises(InputError, match=words):
        load(write(text), comm)


def test_our_own_results_are_joined_again_and_sets_are_groups(comm, write, sliced):
    text = (
        f'<Grid><Topology Type="Triangle">{heavy("cells")}</Topology><Geometry Type="XY">{heavy("points")}</Geometry>'
        f'<Attribute Name="rank" Center="Cell">{heavy("region")}</Attribute>'
        f'<Attribute Name="region" Center="Cell">{heavy("region")}</Attribute>'
        '<Set Name="second" SetType="Cell"><DataItem>1</DataItem></Set>'
        '<Set Name="left" SetType="Node"><DataItem>0 5</DataItem></Set></Grid>'
    )
    points, ids = [[0, 0], [1, 0], [1, 1], [0, 0], [1, 1], [0, 1]], [3, 0, 1, 3, 1, 2]
    mesh, warnings = load(write(text, cells=np.arange(6), points=points, vertex_id=ids, region=[0, 1]), comm)
    assert [group.name for group in mesh.groups[1:]] == ["region:0", "region:1", "second", "left", "boundary"]
    assert (mesh.vertices.total, cell_count(mesh, "1"), cell_count(mesh, "second"), warnings) == (4, 1, 1, "")
    assert sum(comm.allgather(corners_of(mesh, "left").mean(axis=1).tolist()), []) == [[0, 0.5]]


def curved_strip():
    nodes = np.pad(TRIANGLE.quadratic_nodes, ((0, 0), (0, 1)))
    cells = np.array([half + [x, 0, 0] for x in range(15) for half in (nodes, [1, 1, 0] - nodes[:, [1, 0, 2]])])
    cells[..., 1] += 0.01 * cells[..., 0] ** 2
    return from_coordinates([("triangle6", cells, 1)])


@pytest.mark.parametrize("cut", ["triangle", "quad", "tet", "hex", "curved"])
def test_slices_give_the_mesh_that_one_rank_reads(comm, shared_path, sliced, monkeypatch, cut):
    model, path = curved_strip() if cut == "curved" else bar([cut] * 4, rows=6), shared_path / "a.xdmf"
    on_root(comm, lambda: xdmf(path, model, mixed=False))
    whole, _ = load(path)
    rows, most = xdmf_data.Data.rows, []

    def watched(data, width, *bounds):
        result = rows(data, width, *bounds)
        most.append(len(result) <= -(-data.count(width) // comm.size))
        return result

    monkeypatch.setattr(xdmf_data.Data, "rows", watched)
    mesh, warnings = load(path, comm)
    assert all(most) and not warnings
    assert largest(comm, len(mesh.cells)) <= 1.05 * whole.total_cells / comm.size + 1
    assert [(group.name, group.tag) for group in mesh.groups] == [(group.name, group.tag) for group in whole.groups]
    assert mesh.measure() == approx(whole.measure())
    assert_same_mesh(mesh, whole)
    assert_conforming(mesh)


@pytest.mark.parametrize(
    ("cells", "last", "words"),
    [([0, 2, 4], 1, "not among the 4"), ([0, 2, 3], np.nan, "coordinate nan"), ([0, 2, 3], -1, "folds")],
)
def test_a_fault_in_one_slice_stops_every_rank(comm, write, sliced, cells, last, words):
    text = f'<Grid><Topology Type="Triangle">{heavy("a")}</Topology><Geometry Type="XY">{heavy("x")}</Geometry></Grid>'
    with pytest.raises(InputError, match=words):
        load(write(text, a=[[0, 1, 2], cells], x=[[0, 0], [1, 0], [1, 1], [0, last]]), comm)


def test_a_further_piece_on_the_same_points_is_not_lost(comm, write, sliced):
    grid = '<Grid><Topology Type="Triangle">{}</Topology><Geometry Type="XY">' + heavy("points") + "</Geometry></Grid>"
    text = grid.format(heavy("a")) + grid.format(heavy("b"))
    mesh, _ = load(write(text, a=[0, 1, 2], b=[0, 2, 3], points=[[0, 0], [1, 0], [1, 1], [0, 1]]), comm)
    assert mesh.measure() == approx(1)
