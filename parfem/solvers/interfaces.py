"""The unknowns around jumps in stiffness, which a nonconforming element needs solved exactly.

The stiff side of a jump is nearly a free body, so its corners may have the mechanisms that Kouhia and Stenberg's mesh
condition rules out on a boundary. Neither Gauss-Seidel nor continuous elements can see those.
"""

from typing import Any

from parfem.arrays import Array
from parfem.fem.space import Space
from parfem.parallel.collective import anywhere
from parfem.parallel.runtime import PETSc

_JUMP = 30.0  # between diagonal entries in one cell


def near_jumps(space: Space, diagonal: Array) -> Array | None:
    """The global numbers of the owned unknowns within a cell of a jump, or None if there is no need."""
    if space.element.is_conforming or not anywhere(space.mesh.comm, space.mesh.labels["region"]):
        return None
    layout, unknowns = space.layout, space.unknowns(slice(None))
    entries = layout.with_ghosts(diagonal).take(unknowns.T)
    straddling = entries.max(axis=0) > _JUMP * entries.min(axis=0)
    if not anywhere(space.mesh.comm, straddling):
        return None
    near = layout.subset(unknowns[straddling].ravel())[0]
    near = layout.subset(unknowns[space.cells_touching(near)].ravel())[0]
    return layout.global_index[near[near < layout.owned]]


def solve_exactly_on(pc: Any, matrix: Any, unknowns: Array) -> None:
    """Makes the preconditioner a direct solve on each rank's share of these unknowns, and zero elsewhere."""
    pc.setOperators(matrix)
    pc.setASMOverlap(0)
    pc.setASMLocalSubdomains(1, [PETSc.IS().createGeneral(unknowns, comm=PETSc.COMM_SELF)])
    pc.setUp()
    pc.getASMSubKSP()[0].getPC().setType("lu")
