"""A way to discretise a solid or a fluid."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from parfem.fem.elements.element import Element
from parfem.fem.problem import Solver
from parfem.mesh.mesh import Mesh
from parfem.models.model import Solution

if TYPE_CHECKING:
    from parfem.models.solid.continuum import Continuum


class Method(ABC):
    has_multigrid = True
    direct_up_to = 0
    follows_curves = False

    def __init__(self, model: "Continuum") -> None:
        self.model, self.law, self.cell = model, model.law, model.mesh.cell

    @property
    @abstractmethod
    def elements(self) -> dict[str, Element]:
        """By the name under which their unknowns are counted."""

    def matrix_elements(self) -> list[Element]:
        return list(self.elements.values())

    def prepare(self, mesh: Mesh) -> Mesh:
        """Checks the unrefined mesh, and mends it if need be. Called before anything else."""
        return mesh

    def advise(self, mesh: Mesh) -> None:  # noqa: B027
        """Warns if the method will lock or is unstable in this case, and names a better one."""

    @abstractmethod
    def solve(self, mesh: Mesh, solver: Solver) -> Solution: ...
