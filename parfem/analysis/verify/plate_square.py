"""The unit square plate under a uniform load, with D = 1 and nu = 0.3, on a 32 x 32 mesh.

Simply supported, it has Navier's double sine series, and a Mindlin plate adds (Mxx + Myy) / ((1 + nu) S) to the
deflection. Clamped and thin, its deflection is 0.00126532.
"""

from functools import partial

from parfem.analysis.verify.jobs import Job
from parfem.analysis.verify.plates import THIN, navier, plate, square
from parfem.analysis.verify.rows import Row, within

_CLAMPED = 0.00126532
# The relative error in the deflection that each element may have on this mesh.
_ALLOWED = {
    "mitc7": 1e-4,
    "arnold-brezzi": 1e-4,
    "chapelle-stenberg": 2e-3,
    "arnold-falk": 1e-3,
    "onate": 5e-3,
    "dkt": 3e-3,
    "zienkiewicz": 2e-3,
    "zienkiewicz-penalty": 2e-3,
}


def jobs() -> list[Job]:
    simple = [(element, THIN) for element in _ALLOWED] + [("mitc7", 0.1), ("arnold-falk", 0.1)]
    return [*(partial(_simple, *pair) for pair in simple), partial(_clamped, "mitc7"), partial(_clamped, "dkt")]


def _simple(element: str, thickness: float) -> list[Row]:
    probes = plate(element, thickness, "simple", square(32), centre=[0.5, 0.5], side=[0, 0.5])
    deflection, moment, shear = navier(thickness)
    start = f"{element}, simple, t = {thickness:g}"
    return [
        within(f"{start}: deflection", probes["centre"]["deflection"], deflection, _ALLOWED[element]),
        within(f"{start}: moment", probes["centre"]["moment"]["xx"], moment, 0.003),
        within(f"{start}: shear at the side", probes["side"]["shear"][0], shear, 0.02),
    ]


def _clamped(element: str) -> list[Row]:
    deflection = plate(element, THIN, "clamped", square(32), centre=[0.5, 0.5])["centre"]["deflection"]
    return [within(f"{element}, clamped, t = {THIN:g}: deflection", deflection, _CLAMPED, _ALLOWED[element])]
