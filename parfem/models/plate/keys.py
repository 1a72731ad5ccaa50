"""The keys that a plate or a beam cannot take. Ignoring a support or a load would give a wrong answer."""

from parfem.case.schema import Case
from parfem.case.values import Table
from parfem.errors import InputError
from parfem.models.model import warn_of_ignored

_IN_PLANE = "Use support, or displacement for a given deflection"
_HEAT = "A temperature that is the same through the thickness does not bend it; give its forces as membrane"
# By key, the reason or the remedy.
_AT_BOUNDARY = {
    **dict.fromkeys(("ux", "uy", "uz", "velocity"), _IN_PLANE),
    "pressure": "Use force or traction, or transverse in [load]",
    "rigid": "Rigid boundaries are for solids. Model a stiff part as a material with a large young",
}
_IN_LOAD = {"body": "Use transverse", "temperature": _HEAT}
_IN_MATERIAL = {"expansion": _HEAT, **dict.fromkeys(("shear", "axes"), "Its materials must be isotropic")}
_IN_CASE = {
    "periodic": 'Periodic sides are for solids. Use support = "symmetry" if the load is symmetric',
    "obstacle": "Contact is for solids. Use foundation in [model] for ground that also pulls",
}
_MATERIAL_KEYS = ("name", "on", "where", "density", "young", "poisson", "mu", "lambda")


def refuse_foreign_keys(case: Case) -> None:
    """Refuses a case that lacks thickness or has keys for solids, and warns of keys that are safe to ignore."""
    user = f'type = "{case.model.type}"'
    if case.model.thickness is None:
        raise InputError(f"{case.model.label} needs thickness for {user}.")
    if case.model.plane == "axisymmetric":
        raise InputError(f'{case.model.label}.plane = "axisymmetric" does not apply to {user}. Mesh a sector of it.')
    tables: list[tuple[Table, dict[str, str]]] = [(case, _IN_CASE), (case.load, _IN_LOAD)]
    tables += [(table, _AT_BOUNDARY) for table in case.boundary]
    tables += [(table, _IN_MATERIAL) for table in case.material]
    for table, reasons in tables:
        for key, reason in reasons.items():
            if key in table.given:
                name = f"{table.label}: [[{key}]]" if table is case else f"{table.label}.{key}"
                raise InputError(f"{name} does not apply to {user}. {reason}.")
    has_preload = case.modes is not None and (case.modes.kind == "buckling" or case.modes.preload)
    if case.load.membrane is not None and not has_preload:
        raise InputError(
            f'{case.load.label}.membrane does not change a linear solution. It needs [modes] with kind = "buckling" '
            "or preload = true."
        )
    warn_of_ignored(case.exact, ("deflection", "rotation"), user)
    for material in case.material:
        warn_of_ignored(material, _MATERIAL_KEYS, user)
