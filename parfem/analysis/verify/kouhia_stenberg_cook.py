"""Kouhia and Stenberg (1995), Table 3: Cook's membrane in plane stress.

The deflection at C, and the smoothed principal stresses: the least at A and the greatest at B. With x conforming,
the top right triangle breaks the paper's mesh condition, and parfem flips its diagonal. The paper's text asks that of
the other variant.
"""

from functools import partial

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.kouhia_stenberg_cantilever import ELEMENTS
from parfem.analysis.verify.rows import Row, against

PRINTED = {
    ("q1", 2): "11.85 -0.0649 0.1031",
    ("q1", 4): "18.30 -0.1382 0.1955",
    ("q1", 8): "22.08 -0.1828 0.2247",
    ("q1", 16): "23.43 -0.1986 0.2347",
    ("q1", 32): "23.82 -0.2027 0.2370",
    ("q1", 128): "23.95 -0.2036 0.2371",
    ("x conforming", 2): "20.00 -0.1662 0.1460",
    ("x conforming", 4): "25.46 -0.1836 0.2014",
    ("x conforming", 8): "23.86 -0.1920 0.2177",
    ("x conforming", 16): "23.94 -0.1976 0.2268",
    ("x conforming", 32): "23.94 -0.2006 0.2317",
    ("y conforming", 2): "31.28 -0.1126 0.2653",
    ("y conforming", 4): "25.51 -0.1683 0.2241",
    ("y conforming", 8): "24.41 -0.1833 0.2259",
    ("y conforming", 16): "24.11 -0.1929 0.2301",
    ("y conforming", 32): "24.01 -0.1981 0.2332",
}
# From a separate program, where the print differs by more than rounding.
DEFLECTIONS = {
    ("x conforming", 2): "20.615",
    ("x conforming", 4): "23.752",
    ("x conforming", 8): "23.790",
    ("x conforming", 16): "23.909",
    ("x conforming", 32): "23.944",
}
STRESSES = {
    ("q1", 8): "-0.182764 0.224638",
    ("x conforming", 2): "-0.185757 0.134816",
    ("x conforming", 8): "-0.191987 0.217644",
}


def jobs() -> list[Job]:
    return [partial(_line, element, n) for element, n in PRINTED]


def _line(element: str, n: int) -> list[Row]:
    mesh, model = ELEMENTS[element]
    corners = [[0, 0], [48, 44], [48, 60], [0, 44]]
    probes = solved(
        {
            "mesh": {
                "shape": "quadrilateral",
                "corners": corners,
                "divisions": [n, n],
                **(mesh or {"diagonal": "left"}),
            },
            "model": {"type": "elasticity", "plane": "stress", **model},
            "material": {"young": 1, "poisson": 1 / 3},
            "boundary": [{"on": "left", "displacement": [0, 0]}, {"on": "right", "force": [0, 1]}],
            "probe": [{"name": "A", "at": [24, 52]}, {"name": "B", "at": [24, 22]}, {"name": "C", "at": [48, 52]}],
            "solver": {"method": "direct"},
        }
    )["probes"]
    values = {
        "deflection at C": probes["C"]["displacement"][1],
        "least stress at A": probes["A"]["principal_stress"][1],
        "greatest stress at B": probes["B"]["principal_stress"][0],
    }
    stresses = STRESSES[element, n].split() if (element, n) in STRESSES else [None, None]
    figures = zip(PRINTED[element, n].split(), [DEFLECTIONS.get((element, n)), *stresses], strict=True)
    return [
        against(f"{element}, {n} x {n}, {name}", value, *pair)
        for (name, value), pair in zip(values.items(), figures, strict=True)
    ]
