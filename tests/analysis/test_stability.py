import json

import h5py
import numpy as np
import pytest
from pytest import approx
from scipy import linalg

import parfem
from parfem.analysis.run import Run
from parfem.analysis.stability.forms import Forms
from parfem.analysis.stability.verdict import trend
from parfem.fem.assembly import assemble, mass
from parfem.models.solid.displacement import DisplacementMethod
from parfem.models.solid.methods import ELASTICITY
from parfem.parallel.runtime import MPI
from parfem.solvers import factor
from tests.models.solid.element_cases import quarter_ring

CLAMPED, LEFT = ([{"on": on, "support": "clamped"}] for on in ("boundary", "left"))
NUMBERS = ("korn", "coercivity", "reduced_inf_sup", "mechanisms", "pressure_modes", "kernel_size")


def flow(element, n=4, boundary=CLAMPED, mesh=(), **model):
    mesh = {"shape": "rectangle", "corners": [[0, 0], [1, 1]], "divisions": [n, n], **dict(mesh)}
    case = {"mesh": mesh, "model": {"type": "stokes", "element": element, **model}, "material": {"viscosity": 3}}
    return {**case, "boundary": boundary} if boundary else case


def solid(element, cell="triangle", n=3, boundary=LEFT, poisson=0.4999, **mesh):
    case = flow(element, n, boundary, {"cell": cell, **mesh}, type="elasticity", plane="strain")
    if cell in ("tetrahedron", "hexahedron"):
        case["mesh"].update(shape="box", corners=[[0, 0, 0], [1, 1, 1]], divisions=[2, 2, 1])
        del case["model"]["plane"]
    return {**case, "material": {"young": 7, "poisson": poisson}}


def densely(case):
    """From the definitions, with the same cell matrices and none of the sparse machinery."""
    run = Run(parfem.load_case(case), MPI.COMM_SELF)
    forms = Forms(run.model.method, run.model_mesh())
    stiffness, coupling = forms.stiffness(), forms.coupling()
    a, h, b, m = (
        assemble(form).convert("dense").getDenseArray().copy()
        for form in (stiffness.form, forms.norm(), coupling, mass(coupling.test))
    )
    rows = [item.left_side(np.eye(len(a))) for item in stiffness.constraints.equations]
    free = linalg.null_space(np.vstack(rows)) if rows else np.eye(len(a))
    a, h, b = free.T @ a @ free, free.T @ h @ free, b @ free
    kernel, korn = linalg.null_space(b, 1e-9), linalg.eigvalsh(a, h)
    coercivity = linalg.eigvalsh(kernel.T @ a @ kernel, kernel.T @ h @ kernel) if kernel.size else []
    return korn, coercivity, linalg.eigvalsh(b @ np.linalg.solve(h, b.T), m)


def check_densely(case, rigid=0, rigid_in_kernel=0, closed=0):
    found, (korn, coercivity, schur) = parfem.stability(case), densely(case)
    assert found["rigid_motions"] == rigid and found["kernel_size"] == len(coercivity)
    assert found["mechanisms"] == (korn < 1e-10).sum() - rigid
    assert found["pressure_modes"] in (None, (schur < 1e-10).sum() - closed)
    assert found["korn"] == approx(korn[rigid], rel=1e-6, abs=1e-12)
    assert found["coercivity"] == (
        approx(coercivity[rigid_in_kernel], rel=1e-6, abs=1e-12) if len(coercivity) else None
    )
    assert found["reduced_inf_sup"] == approx(np.sqrt(schur[schur > 1e-10][0]), rel=1e-6)
    assert found["inf_sup"] == (0 if found["pressure_modes"] else found["reduced_inf_sup"])
    return found


@pytest.mark.parametrize("cell, element", [(cell, name) for cell, names in ELASTICITY.items() for name in names])
def test_every_element_agrees_with_dense_eigenvalues_or_is_refused(cell, element):
    case = solid(element, cell, poisson=0.3)
    if isinstance(Run(parfem.load_case(case), MPI.COMM_SELF).model.method, DisplacementMethod):
        check_densely(case)
    else:
        with pytest.raises(parfem.InputError, match="stresses as unknowns"):
            parfem.stability(case)


@pytest.mark.parametrize(
    "case, counts",
    [
        (flow("taylor-hood", boundary=None), (3, 3, 0)),
        (flow("crouzeix-raviart", boundary=None, viscous="gradient"), (2, 2, 0)),
        (flow("taylor-hood", boundary=None, constraint="rot"), (3, 2, 0)),
        (flow("crouzeix-raviart", mesh={"diagonal": "crossed"}), (0, 0, 1)),
        (flow("crouzeix-raviart", mesh={"diagonal": "crossed"}, constraint="rot"), (0, 0, 1)),
        (flow("p1", mesh={"diagonal": "crossed"}), (0, 0, 1)),
        (flow("p1"), (0, 0, 1)),
        (flow("mini", 3, [{"on": "bottom", "support": "symmetry"}], {"map": ["x - y / 3", "y + x / 2"]}), (1, 1, 0)),
        (
            flow("mini", 5, CLAMPED, {"shape": "grid", "x": [0, 1, 2, 3, 4, 5], "y": [0, 1, 2], "remove": "2 < x < 3"}),
            (0, 0, 2),
        ),
    ],
)
def test_kernels_are_counted_and_left_out(case, counts):
    check_densely(case, *counts)


@pytest.mark.parametrize("has_mumps", [True, False])
def test_hundreds_of_spurious_pressures_and_mechanisms(has_mumps, monkeypatch):
    if not has_mumps:
        monkeypatch.setattr(factor, "has_mumps", lambda: False)
    # One for each crossing, and the checkerboard.
    assert parfem.stability(flow("p1", 16, mesh={"diagonal": "crossed"}))["pressure_modes"] == 16**2 + 1
    found = parfem.stability(flow("crouzeix-raviart", 12, mesh={"diagonal": "crossed"}))
    assert (found["mechanisms"], found["korn"], found["coercivity"], found["stable"]) == (12**2, 0, 0, False)


def test_units_do_not_matter():
    tiny = solid("kouhia-stenberg", corners=[[0, 0], [1e-6, 1e-6]])
    tiny["material"]["young"] = 2e11
    plain, scaled = parfem.stability(solid("kouhia-stenberg")), parfem.stability(tiny)
    assert [scaled[name] for name in NUMBERS] == approx([plain[name] for name in NUMBERS], rel=1e-7)


@pytest.mark.parametrize(
    "case, stable, words",
    [
        (flow("kouhia-stenberg"), True, "Stable"),
        (flow("crouzeix-raviart"), False, "coercivity falls like h^2"),
        (flow("crouzeix-raviart", constraint="rot"), True, "not on the kernel"),
        (solid("q1-sri", "quadrilateral", 4, CLAMPED), False, "1 spurious pressure,"),
        (solid("p1", n=4, boundary=CLAMPED), False, "locks completely"),
        (solid("p1", n=4, boundary=CLAMPED, poisson=0.3), True, "would not do for a nearly incompressible"),
    ],
)
def test_verdicts(case, stable, words):
    found = parfem.stability(case, levels=3)
    assert found["stable"] is stable and words in found["verdict"]


def test_one_mesh_proves_nothing():
    assert parfem.stability(flow("crouzeix-raviart"))["stable"] is None
    assert [trend(values) for values in ([1, 1], [1, 0.5, 0.38], [1, 0.5, 0.25], [1, 0.8, 0.7], [1, 0], [None])] == [
        *("unknown", "unknown", "decays", "bounded", "zero", "undefined")
    ]


@pytest.mark.parametrize("element, order", [("taylor-hood", None), ("kouhia-stenberg", 1), ("crouzeix-raviart", 1)])
def test_only_a_nonconforming_element_is_inconsistent(element, order):
    case = flow(
        element, boundary=[{"on": "left", "velocity": "exact"}, {"on": ["top", "right", "bottom"], "traction": "exact"}]
    )
    case.update(exact={"velocity": ["x * y^2", "-y^3 / 3"], "pressure": "x * y"}, load={"body": "exact"})
    found = parfem.stability(case, levels=2)
    if order is None:
        assert found["consistency"] == 0
    else:
        assert found["trends"]["consistency"]["orders"] == [approx(order, abs=0.15)]


def test_the_checkerboard_is_written(shared_path, comm):
    found = parfem.stability(flow("q1-sri", mesh={"cell": "quadrilateral"}), output=shared_path)
    assert json.loads((shared_path / "stability.json").read_text()) == found
    with h5py.File(shared_path / "modes.h5", locking=False) as file:
        cells, points = file["cells"][:], file["points"][:]
        pressures = file["vertex_fields/spurious_pressure"][:].ravel()[cells]
    colours = (-1.0) ** np.floor(4 * points[cells].mean(axis=1)).sum(axis=1)
    assert abs((pressures * colours[:, None]).mean()) == approx(1, rel=1e-5)


def test_bending_is_never_called_a_mechanism():
    def beam(length):
        return solid("p2", poisson=0.3, corners=[[0, 0], [length, 1]], divisions=[100, 1])

    # A cantilever buckles at the same quotient of its curvature and its slope; both slopes count in the norm.
    assert parfem.stability(beam(100))["korn"] == approx(np.pi**2 / 4 / 12 / 100**2 / 2, rel=0.15)
    with pytest.raises(parfem.SolverError, match="slender"):
        parfem.stability(beam(5000))


def test_a_single_cell():
    found = parfem.stability(flow("q1-sri", 1, mesh={"cell": "quadrilateral"}))
    assert [found[name] for name in NUMBERS] == [None, None, None, 0, 0, 0]


@pytest.mark.parametrize(
    "change, levels, message",
    [
        ({"mesh.refine": 40}, 1, "100,000 unknowns .* refine = 5"),
        ({"mesh.refine": 4}, 3, "mesh.refine=3 --levels 3"),
        ({}, 0, "1 or more"),
        ({"model.type": "mindlin-plate"}, 1, "elasticity, stokes"),
    ],
)
def test_refusals(change, levels, message):
    with pytest.raises(parfem.InputError, match=message):
        parfem.stability(parfem.load_case(flow("kouhia-stenberg", 4), change), levels)


@pytest.mark.parametrize("element, cell", [("taylor-hood", "triangle"), ("q2-p1", "quadrilateral")])
def test_curved_slip_walls_close_a_vessel(element, cell):
    mesh = quarter_ring(cell)
    slipping, clamped = (
        parfem.stability({**flow(element, boundary={"on": "boundary", "support": support}), "mesh": mesh})
        for support in ("symmetry", "clamped")
    )
    # More velocities can only control the same pressures better.
    assert slipping["pressure_modes"] == 0 and 0.1 < clamped["inf_sup"] <= slipping["inf_sup"] < 1
