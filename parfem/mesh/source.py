"""A whole mesh on one rank, as a shape or a reader gives it."""

from dataclasses import dataclass

from parfem.arrays import Array
from parfem.mesh.cells import Cell


@dataclass(frozen=True, eq=False)
class SourceGroup:
    dim: int
    members: Array  # cell numbers if dim is that of the mesh, else (members, vertices of a member)
    name: str | None = None
    tag: int | None = None
    is_node_set: bool = False


@dataclass(frozen=True, eq=False)
class SourceMesh:
    """Cells of one type, in either orientation. Points that no cell uses are allowed."""

    cell: Cell
    points: Array  # (points, cell.dim)
    cells: Array  # (cells, vertices), or (cells, quadratic nodes) with second-order geometry; numbered as in VTK
    groups: tuple[SourceGroup, ...] = ()
