"""The data of a solid or a fluid, which a model hands to the method that discretises it."""

from dataclasses import dataclass
from typing import Any

from parfem.case.schema import Case
from parfem.fem.problem import RigidBodyModes
from parfem.mesh.mesh import Mesh
from parfem.models.boundaries import Boundary
from parfem.models.loads import Load
from parfem.models.model import Settings
from parfem.models.solid.contact.obstacles import Obstacle
from parfem.models.solid.law import Law
from parfem.models.solid.supports import Supports
from parfem.models.solid.thermal import ThermalStrain


@dataclass(frozen=True, eq=False)
class Solid:
    """A Solid is a case bound to its unrefined mesh. At finite strain, `law` is the one that holds at small strain."""

    case: Case
    settings: Settings
    primary_name: str  # "displacement" or "velocity"
    mesh: Mesh
    law: Law
    stiffest_ratio: float  # the largest lambda / mu
    boundaries: list[Boundary]
    supports: Supports
    obstacles: list[Obstacle]  # at finite strain, slip walls on declared curves too
    loads: list[Load]
    thermal: ThermalStrain | None
    rigid_modes: RigidBodyModes
    exact: Any  # the model's exact solution, or None
