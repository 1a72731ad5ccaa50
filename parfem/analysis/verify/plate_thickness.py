"""Which Mindlin elements are uniform in the thickness: the error of the centre deflection, in per cent.

The plate is the simply supported unit square on a 16 x 16 mesh, and the truth is Navier's series. A uniform element
keeps its error from t = 0.1 to t = 1e-8. Plain P1 locks. Onate's element does not, but the last rows show that on a
thick clamped plate, whose deflection is 0.00150463, its error stalls as the mesh is refined.
"""

from functools import partial

from parfem.analysis.verify.jobs import Job
from parfem.analysis.verify.plates import navier, plate, square
from parfem.analysis.verify.rows import Row, between

_THICKNESSES = (0.1, 0.01, 1e-4, 1e-8)
# For each element, the range of its error at each thickness.
_RANGES: dict[str, list[tuple[float, float]]] = {
    "mitc7": [(0, 0.01)] * 4,
    "arnold-brezzi": [(0, 0.1)] * 4,
    "arnold-falk": [(0, 1.0)] * 4,
    "chapelle-stenberg": [(0, 1.0)] * 4,
    "onate": [(0, 1.5)] * 4,
    "p1": [(2, 20.0), (80, 100), (99.9, 100), (99.9, 100)],
}


def jobs() -> list[Job]:
    return [*(partial(_line, element) for element in _RANGES), _stalled]


def _stalled() -> list[Row]:
    rows = []
    note = "At second order, the 8% of the 16 x 16 mesh would fall to 0.5% and 0.1%."
    for cells in (64, 128):
        deflection = plate("onate", 0.1, "clamped", square(cells), centre=[0.5, 0.5])["centre"]["deflection"]
        error = 100 * (deflection / 0.00150463 - 1)
        rows.append(between(f"onate, clamped, t = 0.1, {cells} x {cells}", error, 1.2, 1.8, note=note))
    return rows


def _line(element: str) -> list[Row]:
    note = "One bound holds at every thickness." if len(set(_RANGES[element])) == 1 else "It locks."
    rows = []
    for thickness, (low, high) in zip(_THICKNESSES, _RANGES[element], strict=True):
        deflection = plate(element, thickness, "simple", square(16), centre=[0.5, 0.5])["centre"]["deflection"]
        error = 100 * abs(deflection / navier(thickness)[0] - 1)
        rows.append(between(f"{element}, t = {thickness:g}", error, low, high, note=note))
    return rows
