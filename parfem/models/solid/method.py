"""A way to discretise a solid or a fluid."""

from abc import ABC, abstractmethod
from enum import Flag, auto

from parfem.errors import InputError
from parfem.fem.elements.element import Element
from parfem.fem.solving import Solver
from parfem.mesh.mesh import Mesh
from parfem.models.model import Solution
from parfem.models.solid.solid import Solid


class Feature(Flag):
    """A Feature is a part of a case that some methods cannot take."""

    AXISYMMETRY = auto()
    ORTHOTROPY = auto()
    THERMAL_STRAIN = auto()
    THERMAL_STRAIN_THAT_VARIES = auto()
    SPRINGS = auto()
    PERIODIC_SIDES = auto()
    RIGID_BOUNDARIES_WITH_FREE_MOTIONS = auto()
    OBSTACLES = auto()


class Method(ABC):
    """A Method discretises a Solid, and solves it on any refinement of its mesh."""

    has_multigrid = True
    direct_up_to = 0
    follows_curves = False
    lacks = Feature(0)
    why_it_lacks = "its equations for the stress are derived without that"

    def __init__(self, solid: Solid) -> None:
        self.solid = solid
        self.law = solid.law
        self.cell = solid.mesh.cell

    @property
    @abstractmethod
    def elements(self) -> dict[str, Element]:
        """The method's elements, by the name under which their dofs are counted."""

    def matrix_elements(self) -> list[Element]:
        return list(self.elements.values())

    def prepare(self, mesh: Mesh) -> Mesh:
        """Checks the unrefined mesh, and mends it if need be. It is called before anything else."""
        return mesh

    def advise(self, mesh: Mesh) -> None:  # noqa: B027
        """Warns if the method will lock or is unstable in this case, and names a better one."""

    @abstractmethod
    def solve(self, mesh: Mesh, solver: Solver) -> Solution: ...


def refuse_features(solid: Solid, lacks: Feature, user: str, remedy: str, why: str = Method.why_it_lacks) -> None:
    """Raises an InputError if the case has a feature in `lacks`. `user` names what lacks it, such as an element."""
    present = {
        Feature.AXISYMMETRY: solid.mesh.is_axisymmetric,
        Feature.ORTHOTROPY: not solid.law.is_isotropic,
        Feature.THERMAL_STRAIN: solid.thermal,
        Feature.THERMAL_STRAIN_THAT_VARIES: solid.thermal and solid.thermal.varies,
        Feature.SPRINGS: solid.supports.springs,
        Feature.PERIODIC_SIDES: solid.supports.periodic,
        Feature.RIGID_BOUNDARIES_WITH_FREE_MOTIONS: any(rigid.free.size for rigid in solid.supports.rigid),
        Feature.OBSTACLES: solid.obstacles,
    }
    for feature in lacks:
        if present[feature]:
            raise InputError(f"{user} cannot take {str(feature.name).lower().replace('_', ' ')}: {why}. {remedy}")
