"""Kouhia and Stenberg (1995), Table 1: the tip deflection of half a cantilever in plane strain, over its limit.

The held end has the exact displacement, or is clamped. The expected values come from a separate program.
"""

from functools import partial
from itertools import product
from typing import Any

from parfem.analysis.verify.jobs import Job, solved
from parfem.analysis.verify.rows import Row, against

# The [mesh] and [model] keys of the paper's elements, here and in its other tables.
ELEMENTS: dict[str, tuple[dict[str, str], dict[str, str]]] = {
    "p1": ({}, {"element": "p1"}),
    "p1 crossed": ({"diagonal": "crossed"}, {"element": "p1"}),
    "x conforming": ({}, {"element": "kouhia-stenberg", "conforming": "x"}),
    "y conforming": ({}, {"element": "kouhia-stenberg", "conforming": "y"}),
    "q1": ({"cell": "quadrilateral"}, {"element": "q1"}),
    "q1-sri": ({"cell": "quadrilateral"}, {"element": "q1-sri"}),
}
LIMITS = {("exact", 0.3): -244.14, ("exact", 0.499): -205.74, ("clamped", 0.3): -243.29, ("clamped", 0.499): -198.92}
MESHES = (2, 4, 8)  # cells through the height, and twice as many along the beam
# For each entry of LIMITS, the three meshes.
PRINTED = {
    "p1": ("0.455 0.782 0.933", "0.207 0.662 0.733", "0.450 0.751 0.918", "0.065 0.103 0.213"),
    "p1 crossed": ("0.673 0.889 0.970", "0.842 0.939 0.981", "0.646 0.873 0.940", "0.497 0.739 0.884"),
    "x conforming": ("0.882 0.967 0.992", "0.884 0.968 0.992", "0.884 0.971 0.994", "0.908 0.990 1.007"),
    "y conforming": ("1.049 1.023 1.006", "0.817 1.023 1.006", "1.041 0.999 0.996", "0.760 0.876 0.944"),
    "q1": ("0.741 0.918 0.978", "0.616 0.704 0.819", "0.747 0.919 0.977", "0.113 0.225 0.455"),
    "q1-sri": ("0.756 0.924 0.980", "0.842 0.952 0.987", "0.737 0.914 0.975", "0.708 0.901 0.967"),
}
RECOMPUTED = {
    "p1": ("0.4963 0.7824 0.9329", "0.6304 0.6616 0.7327", "0.4499 0.7514 0.9181", "0.0789 0.1261 0.2609"),
    "p1 crossed": ("0.6730 0.8889 0.9693", "0.8424 0.9387 0.9812", "0.6460 0.8725 0.9619", "0.4971 0.7387 0.8845"),
    "x conforming": ("0.8816 0.9674 0.9917", "0.8839 0.9682 0.9919", "0.8842 0.9705 0.9936", "0.9077 0.9903 1.0065"),
    "y conforming": ("1.0958 1.0233 1.0058", "1.0765 1.0209 1.0055", "1.0410 0.9992 0.9964", "0.7604 0.8763 0.9438"),
    "q1": ("0.7413 0.9182 0.9780", "0.6156 0.7045 0.8190", "0.7159 0.9042 0.9719", "0.1136 0.2264 0.4545"),
    "q1-sri": ("0.7564 0.9244 0.9798", "0.8417 0.9518 0.9871", "0.7366 0.9141 0.9755", "0.7407 0.9041 0.9673"),
}
_BEAM = [  # the paper's (33)
    "-k * y * (3 * (L^2 - (L - x)^2) + (2 - nu) / (1 - nu) * (y^2 - c^2))",
    "k * ((L - x)^3 - L^3 + x * ((4 + nu) * c^2 / (1 - nu) + 3 * L^2) + 3 * nu / (1 - nu) * (L - x) * y^2)",
]


def jobs() -> list[Job]:
    return [partial(_column, element, column) for element, column in product(ELEMENTS, range(len(LIMITS)))]


def _column(element: str, column: int) -> list[Row]:
    (end, nu), limit = list(LIMITS.items())[column]
    figures = zip(MESHES, PRINTED[element][column].split(), RECOMPUTED[element][column].split(), strict=True)
    return [
        against(
            f"{element}, {end} end, nu = {nu}, {2 * n} x {n}",
            solved(_case(element, end, nu, n))["probes"]["tip"]["displacement"][1] / limit,
            printed,
            recomputed,
        )
        for n, printed, recomputed in figures
    ]


def _case(element: str, end: str, nu: float, n: int) -> dict[str, Any]:
    mesh, model = ELEMENTS[element]
    return {
        "parameters": {"P": -1, "L": 16, "c": 2, "nu": nu, "k": "P * (1 - nu^2) / (4 * c^3)"},
        "mesh": {"shape": "rectangle", "corners": [[0, 0], ["L", "c"]], "divisions": [2 * n, n], **mesh},
        "model": {"type": "elasticity", "plane": "strain", **model},
        "material": {"young": 1, "poisson": nu},
        "boundary": [
            {"on": "left", "displacement": _BEAM if end == "exact" else [0, 0]},
            {"on": "bottom", "ux": 0},
            {"on": "right", "traction": [0, "3 * P / (4 * c^3) * (c^2 - y^2)"]},
        ],
        "probe": {"name": "tip", "at": ["L", 0]},
    }
