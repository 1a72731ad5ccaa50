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
    "hyperelasticity": "parfem.models.hyperelastic.model:Hyperelasticity",
    "mindlin-plate": "parfem.models.plate.model:MindlinPlate",
    "kirchhoff-plate": "parfem.models.plate.model:KirchhoffPlate",
    "timoshenko-beam": "parfem.models.plate.model:TimoshenkoBeam",
    "bernoulli-beam": "parfem.models.plate.model:BernoulliBeam",
}


def make_model(case: Case, mesh: Mesh) -> Model:
    """Returns the model of the case's type, bound to the unrefined mesh."""
    if case.model.type not in MODELS:
        raise InputError(f'{case.model.label}.type cannot be "{case.model.type}". {choices(case.model.type, MODELS)}')
    return resolve_name(MODELS[case.model.type])(case, *find_bodies(mesh))
