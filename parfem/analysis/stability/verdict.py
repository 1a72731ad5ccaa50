"""Judges from the constants on successive levels whether a method is stable, and says so in words."""

from itertools import pairwise
from math import isinf, log2
from typing import Any

from parfem.materials.elastic import NEARLY_INCOMPRESSIBLE
from parfem.models.materials import exceeds
from parfem.output.digest import counted

Level = dict[str, Any]
Trends = dict[str, dict[str, Any]]
CONSTANTS = {
    "korn": "Korn's constant",
    "coercivity": "the coercivity",
    "inf_sup": "the inf-sup constant",
    "reduced_inf_sup": "the reduced inf-sup constant",
}
# Orders in h between the finest levels. The known unstable pairs lose their constants with order 1 or 2.
_FLAT = 0.1
_SETTLING = 0.25
_FALLING = 0.5


def orders(values: list[float | None]) -> list[float | None]:
    return [log2(coarse / fine) if coarse and fine else None for coarse, fine in pairwise(values)]


def trend(values: list[float | None]) -> str:
    """Returns "bounded", "decays", "zero", "undefined", or "unknown" where the levels are too few or too coarse."""
    if not values[-1]:
        return "undefined" if values[-1] is None else "zero"
    before, last = [None, None, *orders(values)][-2:]
    if before is None or last is None:
        return "unknown"
    if last < _FLAT or last < min(_SETTLING, 0.8 * before):
        return "bounded"
    return "decays" if last > max(_FALLING, 0.8 * before) else "unknown"


def trends(levels: list[Level]) -> Trends:
    """Returns the trend of each constant, and its orders in h between successive levels."""
    series = {name: [level[name] for level in levels] for name in CONSTANTS}
    found = {name: {"trend": trend(values), "orders": orders(values)} for name, values in series.items()}
    if "consistency" in levels[-1]:
        found["consistency"] = {"orders": orders([level["consistency"] for level in levels])}
    return found


def verdict(levels: list[Level], stiffest_ratio: float) -> tuple[bool | None, str]:
    """Returns whether the method is stable for this largest lambda / mu, or None if the levels do not tell, and why.

    A compressible body needs only Korn's inequality. An incompressible one needs it only on the kernel.
    """
    finest = levels[-1]
    found = trends(levels)
    is_compressible = not exceeds(stiffest_ratio, NEARLY_INCOMPRESSIBLE)
    is_constrained = isinf(stiffest_ratio)
    needed = ["korn"] * (not is_constrained) + ["coercivity", "inf_sup"] * (not is_compressible)
    faults = _softness(finest, found, needed[0])
    remarks = []
    if not is_compressible:
        faults += _locking(finest, found)
    elif locking := _locking(finest, found):
        remarks += ["It would not do for a nearly incompressible material.", *locking]
    if is_constrained and found["korn"]["trend"] in ("zero", "decays") and found["coercivity"]["trend"] == "bounded":
        remarks.append("Korn's inequality fails, but not on the kernel of the constraint, which is all that counts.")
    if finest["rigid_motions"]:
        remarks.append(f"The constants leave out {counted(finest['rigid_motions'], 'free rigid motion')}.")
    if faults:
        return False, " ".join(["Unstable.", *faults, *remarks])
    unclear = [name for name in needed if found[name]["trend"] != "bounded"]
    if not unclear:
        return True, " ".join([f"Stable on these meshes: refinement keeps {_listed(needed)} away from zero.", *remarks])
    opening = f"Solvable on this mesh. It is not yet clear whether refinement keeps {_listed(unclear)} away from zero."
    remedy = "Add a level." if len(levels) >= 3 else "That takes three meshes or more: use --levels 3."
    return None, " ".join([opening, remedy, *remarks])


def _softness(level: Level, found: Trends, name: str) -> list[str]:
    """Returns a sentence if the named constant is zero or decays, so that the method is too soft."""
    if level[name] == 0:
        return [f"It has {counted(level['mechanisms'], 'mechanism')}: it can deform at no cost in energy."]
    return _decay(found, name, "it grows too soft")


def _locking(level: Level, found: Trends) -> list[str]:
    """Returns a sentence for each sign of locking or of an unstable pressure."""
    faults = []
    if count := level["pressure_modes"]:
        faults.append(f"It has {counted(count, 'spurious pressure')}, which no motion can feel.")
    if level["coercivity"] is None:
        faults.append("No deformation meets the constraint and the supports, so it locks completely.")
    return faults + _decay(found, "reduced_inf_sup" if count else "inf_sup", "it may lock, or give a wild pressure")


def _decay(found: Trends, name: str, effect: str) -> list[str]:
    if found[name]["trend"] != "decays":
        return []
    return [f"{_capital(CONSTANTS[name])} falls like h^{found[name]['orders'][-1]:.1f}: {effect}."]


def _listed(names: list[str]) -> str:
    *others, last = (CONSTANTS[name] for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _capital(words: str) -> str:
    return words[0].upper() + words[1:]
