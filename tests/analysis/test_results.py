"""Energy, maxima, regions, sides, lines, quadratic files and the HTML report."""

import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from pytest import approx

import parfem
from parfem.analysis.levels import limits
from parfem.output import picture, setup_picture
from parfem.output.report import study_report
from tests.cases import COOK, CUBE, SQUARE, changed, solve, summary

LAYERS = {  # stretched alike, so that the stress is 1 below y = 0.5 and 100 above
    "mesh": {**SQUARE["mesh"], "divisions": [4, 4]},
    "model": {"type": "elasticity", "plane": "stress", "element": "p2"},
    "material": [{"young": 1e3, "poisson": 0}, {"name": "steel", "where": "y > 0.5", "young": 1e5, "poisson": 0}],
    "boundary": [{"on": "left", "support": "clamped"}, {"on": "right", "ux": 0.001}],
    "probe": [{"name": "bond", "at": [0.5, 0.5]}, {"name": "above", "at": [0.5, 0.6]}],
}
HOSTILE = '</title><script>document.title="run"</script><img src=x> & $\\frac$ \x1b'


def test_each_material_has_its_totals_and_its_side_of_a_bond():
    run = summary(LAYERS)
    soft, steel = run["regions"]
    assert (soft["measure"], soft["energy"], soft["mean_stress"]["xx"]) == approx((0.5, 2.5e-4, 1))
    assert (steel["name"], steel["energy"], run["energy"]) == ("steel", approx(2.5e-2), approx(2.525e-2))
    assert [region["maxima"]["von_mises"]["value"] for region in (soft, steel, run)] == approx([1, 100, 100])
    assert run["maxima"]["displacement"] == {"value": approx(1e-3), "at": approx([1, 1])}
    bond = run["probes"]["bond"]
    assert [(side["region"], side["stress"]["xx"]) for side in bond["sides"]] == [(0, approx(1)), (1, approx(100))]
    assert bond["von_mises"] == approx(1) and "sides" not in run["probes"]["above"]


def test_a_material_that_covers_nothing_has_no_maxima():
    run = summary(LAYERS, material__1__where="y > -1")
    assert run["regions"][0] == {"name": None, "measure": 0, "energy": 0, "mean_stress": None, "maxima": {}}


def test_the_largest_deflection_of_a_beam_lies_between_its_nodes():
    beam = {
        "mesh": {"shape": "interval", "corners": [[0], [1]], "divisions": 15},
        "model": {"type": "bernoulli-beam", "thickness": 1, "width": 12},
        "material": {"young": 1, "poisson": 0},
        "boundary": {"on": "boundary", "support": "simple"},
        "load": {"transverse": -1},
    }
    assert summary(beam)["maxima"]["deflection"] == {"value": approx(5 / 384, rel=1e-4), "at": approx([0.5])}


def test_a_line_leaves_the_body_and_crosses_a_bond(shared_path):
    pytest.importorskip("matplotlib")
    solve(LAYERS, line={"name": "cut A", "from": [0.3, -0.25], "to": [0.3, 1], "points": 6}).write(shared_path)
    rows = list(csv.DictReader((shared_path / "lines/cut A.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert [float(row["distance"]) for row in rows] == approx(np.linspace(0, 1.25, 6))
    assert [row["region"] for row in rows] == ["", "0", "0", "0", "1", "1"] and rows[0]["stress.xx"] == ""
    assert [float(row["stress.xx"]) for row in rows[1:]] == approx([1, 1, 1, 100, 100])
    assert float(rows[2]["displacement.0"]) == approx(3e-4)
    assert (shared_path / "lines/cut A.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"line": {"name": "../up", "from": [0, 0], "to": [1, 1]}}, "names a file"),
        ({"line": [{"name": name, "from": [0, 0], "to": [1, 1]} for name in "aA"]}, "only in case"),
        ({"line": {"name": "a", "from": [2, 0], "to": [2, 1]}}, "no point of the line"),
        ({"line": {"name": "a", "from": [0, 0], "to": [0, 0]}}, "no length"),
        ({"line": {"name": "a", "from": [0, 0], "to": [1, 1, 1]}}, "2 coordinate"),
        ({"output__picture": "von_mses"}, "von_mises"),
        ({"output__picture": "pressure.x"}, "is a scalar"),
        ({"output__picture": "stress.x"}, "xx, xy"),
    ],
)
def test_a_bad_request_is_refused(changes, words):
    with pytest.raises(parfem.InputError, match=words):
        solve(LAYERS, **changes)


@pytest.mark.parametrize("cell, width", [("tetrahedron", 10), ("hexahedron", 27)])
def test_quadratic_cells_hold_the_solution(shared_path, cell, width):
    stiffer = {"young": 5, "poisson": 0.3, "where": "x > 0.5"}
    result = solve(CUBE, mesh__cell=cell, material=[CUBE["material"], stiffer], output__order=2)
    result.write(shared_path)
    with h5py.File(shared_path / "solution.h5", "r", locking=False) as file:
        points = file["points"][...]
        assert file["cells"].shape[1] == width and len(points) == 6 * 5 * 5
        assert file["vertex_fields/displacement"][...] == approx(result.evaluate("displacement", points), abs=1e-12)
        off_bond = points[:, 0] != 0.5
        assert file["vertex_fields/von_mises"][...][off_bond] == approx(result.evaluate("von_mises", points[off_bond]))


def test_steel_has_a_colour_scale_of_its_own_and_finite_strain_its_true_size():
    snapshot = solve(LAYERS)._postprocessor.snapshot(None, "", {})
    body = picture._body(snapshot, "stress.xx", ["rubber", "steel"], true_scale=True)
    assert [scale.label for scale in body.scales] == ["stress xx in rubber", "stress xx in steel"]
    assert [scale.high for scale in body.scales] == approx([1, 100]) and body.caption == "deformed, true scale"
    assert len(picture._body(snapshot, "displacement", ["rubber", "steel"]).scales) == 1


def test_levels_that_lack_the_newer_results_keep_their_limits():
    levels = parfem.study(changed(COOK, mesh__divisions=2, model__element="taylor-hood"), 4)["runs"][0]["levels"]
    whole = limits(levels)
    assert whole["energy"].value == approx(whole["compliance"].value / 2, rel=1e-6)
    assert whole["reactions.left.1"].value == approx(-100) and whole["moments.left"].value == approx(-4800)
    newer = ("energy", "maxima", "regions", "checks", "moments", "element_order")
    stored = [{key: value for key, value in level.items() if key not in newer} for level in levels]
    mixed = limits([*stored[:3], levels[3]])
    assert mixed["compliance"] == whole["compliance"] and mixed["energy"].verdict == "too few levels"
    assert limits(stored)["compliance"].value == whole["compliance"].value


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture
def report(shared_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(picture, "_PIXELS", 100)
    monkeypatch.setattr(setup_picture, "_PIXELS", 100)
    names = {"title": HOSTILE, "probe__0__name": HOSTILE, "material__1__name": HOSTILE, "boundary__0__name": HOSTILE}
    solve(LAYERS, **names).write(shared_path, report=True)
    return shared_path / "report.html"


def test_a_report_needs_no_other_file_and_names_stay_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert not {"script", "link", "a", "iframe"} & {tag for tag, _ in page.tags}
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 2 and all(source.startswith("data:image/png;base64,") for source in sources)
    assert HOSTILE[:-1] in page.text and "\x1b" not in page.text
    assert "100 at (1, 1)" in page.text and "(-50.5, 0)" in page.text


@pytest.mark.serial
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_runs_nothing_in_a_report(report, tmp_path):
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", f"--user-data-dir={tmp_path}/profile", *(f"--disable-{x}" for x in quiet)]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    shown = subprocess.run(["chromium", *flags, "--dump-dom", report.as_uri()], capture_output=True, timeout=200)
    page = Page(shown.stdout.decode())
    assert page.text.count(HOSTILE[:-1]) > 4 and [tag for tag, _ in page.tags].count("img") == 2


def test_the_report_of_a_study_has_its_error_bars():
    runs = parfem.study(changed(COOK, mesh__divisions=2), 4, {"model.element": ["taylor-hood"]})["runs"]
    failed = {"settings": {"model.element": "q1"}, "levels": [], "error": "It needs quadrilaterals."}
    text = Page(study_report([*runs, failed], {}, None).decode()).text
    assert "tip.displacement.y7.7" in text and "±" in text and "element = q1: It needs quadrilaterals." in text
