"""The circular plate of unit radius under a uniform load, with D = 1 and nu = 0.3, on 1024 cells.

At the centre, w = c / 64 + 1 / (4 S), with c = 1 if it is clamped and (5 + nu) / (1 + nu) if it is simply supported.
The last row is the Babuska paradox. On a polygon, a hard simple support acts as if nu were 1 at the edge, so c = 3.
"""

from functools import partial
from itertools import product
from typing import Any

from parfem.analysis.verify.jobs import Job
from parfem.analysis.verify.plates import POISSON, THIN, flexibility, plate
from parfem.analysis.verify.rows import Row, between, within

# For each support: c, and 16 times the moment at the centre.
_CENTRE = {"clamped": (1.0, 1 + POISSON), "simple": ((5 + POISSON) / (1 + POISSON), 3 + POISSON)}
_ALLOWED = {("mitc7", 0.1): 1e-4, ("mitc7", THIN): 1e-4, ("arnold-falk", THIN): 5e-3, ("dkt", THIN): 5e-3}


def jobs() -> list[Job]:
    return [*(partial(_disc, *pair, support) for pair, support in product(_ALLOWED, _CENTRE)), _polygon]


def _mesh(refine: int) -> dict[str, Any]:
    return {
        "shape": "rectangle",
        "corners": [[-1, -1], [1, 1]],
        "divisions": [4, 4],
        "diagonal": "crossed",
        "map": ["x * sqrt(1 - y^2 / 2)", "y * sqrt(1 - x^2 / 2)"],
        "refine": refine,
    }


def _disc(element: str, thickness: float, support: str) -> list[Row]:
    mesh = {**_mesh(2), "curve": {"on": "boundary", "center": [0, 0], "radius": 1}}
    centre = plate(element, thickness, support, mesh, centre=[0, 0])["centre"]
    c, moment = _CENTRE[support]
    start = f"{element}, {support}, t = {thickness:g}"
    deflection = c / 64 + flexibility(thickness) / 4
    return [
        within(f"{start}: deflection", centre["deflection"], deflection, _ALLOWED[element, thickness]),
        within(f"{start}: moment", centre["moment"]["xx"], moment / 16, 0.01),
    ]


def _polygon() -> list[Row]:
    c = 64 * plate("dkt", THIN, "simple", _mesh(4), centre=[0, 0])["centre"]["deflection"]
    note = "The circle has 4.08. The polygon is smaller, so its limit is about 2.85, approached slowly."
    return [between("dkt, simple, on a polygon of 16 sides: c", c, 2.8, 3.2, note=note)]
