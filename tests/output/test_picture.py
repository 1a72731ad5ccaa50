import io
from dataclasses import replace

import numpy as np
import pytest

from parfem.output import picture
from parfem.output.raster import paint
from tests.output.snapshots import snapshot


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_linear_field_is_painted_without_gaps(comm, cell):
    corners = 20 * snapshot(comm, cell).mesh.corners() + 0.5
    faces = np.dstack([corners, np.zeros(corners.shape[:2])])
    image = paint(comm, faces, corners @ [1.0, 3.0], (30, 50))
    if comm.rank == 0:
        row, column = np.indices((30, 50))
        inside = (row >= 1) & (row <= 20) & (column >= 1) & (column <= 40)
        np.testing.assert_allclose(image.value, np.where(inside, column + 3.0 * row, np.nan), rtol=1e-6)


def test_nearest_face_is_seen_whichever_rank_has_it(comm):
    nearness = np.array([3.0, 9.0, 1.0, 7.0, 2.0])[comm.rank :: comm.size]
    faces = np.array([[[0, 0, z], [9, 0, z], [0, 9, z]] for z in nearness]).reshape(-1, 3, 3)
    image = paint(comm, faces, -faces[..., 2], (10, 10))
    assert comm.rank > 0 or image.value[2, 2] == -9


@pytest.mark.parametrize(
    "cell, field",
    [("interval", "deflection"), ("triangle", "velocity"), ("quadrilateral", "deflection"), ("tetrahedron", None)],
)
def test_picture_shows_the_whole_range_of_colours(comm, monkeypatch, cell, field):
    image = pytest.importorskip("matplotlib.image")
    monkeypatch.setattr(picture, "_PIXELS", 200)
    shot = snapshot(comm, cell, divisions=2, spread=cell != "triangle")
    if field:
        source = "displacement" if field == "velocity" else "von_mises"
        shot = replace(shot, vertex_fields={field: 1e-9 * shot.vertex_fields[source]})
    data = picture.draw(shot)
    if comm.rank == 0:
        pixels = image.imread(io.BytesIO(data))
        red, green, blue = pixels[:, : int(0.82 * pixels.shape[1]), :3].T  # left of the colour bar
        assert np.sum((blue > green + 0.15) & (red > green)) > 100, "no purple"
        assert np.sum(green > blue + 0.35) > 100, "no yellow or green"


@pytest.mark.parametrize(
    "factor, caption",
    [(1, "deformed, true scale"), (1e-4, "deformation × 5000"), (100, "deformation × 0.005"), (0, "")],
)
def test_deformation_is_made_visible_and_its_scale_stated(comm, factor, caption):
    assert picture._body(snapshot(comm, factor=factor)).caption == caption
