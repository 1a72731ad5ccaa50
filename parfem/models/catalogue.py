"""The model types, each imported when a case asks for it."""

from pkgutil import resolve_name

from parfem.case.schema import Case
from parfem.errors import InputError, choices
from parfem.mesh.bodies import find_bodies
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model

MODELS = {
    "elasticity": "parfem.models.solid.elasticity:Elasticity",
    "stokes": "parfem.models.solid.stokes:Stokes",
}


def make_model(case: Case, mesh: Mesh) -> Model:
    if case.model.type not in MODELS:
        raise InputError(f'{case.model.label}.type cannot be "{case.model.type}". {choices(case.model.type, MODELS)}')
    return resolve_name(MODELS[case.model.type])(case, *find_bodies(mesh))
