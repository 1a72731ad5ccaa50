"""A way to discretise a solid or a fluid."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from parfem.arrays import Array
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

    def prepare(self, mesh: Mesh) -> Mesh:
        """Checks the unrefined mesh, and mends it if need be. Called before anything else."""
        return mesh

    def advise(self, mesh: Mesh) -> None:  # noqa: B027
        """Warns if the method will lock or is unstable in this case, and names a better one."""

    def unstable_cells(self, mesh: Mesh) -> Array:
        """Those of a locally refined mesh that the element cannot take."""
        return np.zeros(0, np.int32)

    @abstractmethod
    def solve(self, mesh: Mesh, solver: Solver) -> Solution: ...
