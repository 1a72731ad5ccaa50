"""A whole mesh on one rank, as a shape or a reader gives it."""

from dataclasses import dataclass, replace

from parfem.arrays import Array
from parfem.mesh.cells import Cell

MAX_COORDINATE = 1e50  # volumes and their squares must not overflow
PERIODIC_LINKS = "its periodic links are ignored. To tie two sides together, use [[periodic]]."


@dataclass(frozen=True, eq=False)
class SourceGroup:
    """A SourceGroup is a group as a file or shape gives it, before its members are found among the cells."""

    dim: int
    members: Array  # cell numbers if dim is that of the mesh, else (members, vertices of a member)
    name: str | None = None
    tag: int | None = None
    is_node_set: bool = False
    given: int | None = None  # the number of members in the file, if they were split
    sides: Array | None = None  # for each facet, the number of the cell whose side it is, if the file says so
    gaps: tuple["SourceGroup", ...] | None = None  # as in Group
    lone_node: tuple[float, ...] | None = None  # as in Group

    def emptied(self) -> "SourceGroup":
        """Returns the group as a rank without cells has it."""
        sides = None if self.sides is None else self.sides[:0]
        gaps = None if self.gaps is None else tuple(group.emptied() for group in self.gaps)
        return replace(self, members=self.members[:0], sides=sides, gaps=gaps)


@dataclass(frozen=True, eq=False)
class SourceMesh:
    """A SourceMesh has cells of one type, in either orientation. Points that no cell uses are allowed."""

    cell: Cell
    points: Array  # (points, cell.dim)
    cells: Array  # (cells, vertices), or (cells, quadratic nodes) with second-order geometry; numbered as in VTK
    groups: tuple[SourceGroup, ...] = ()
    given: int | None = None  # the number of cells in the file, which may have been split
    unit: str | None = None  # of length, if the file names one


@dataclass(frozen=True, eq=False)
class Share:
    """A Share holds one rank's cells, not yet joined to those of the others."""

    cell: Cell
    vertex_ids: Array  # (cells, vertices): integers that all ranks agree on
    nodes: Array  # (cells, vertices or quadratic nodes, dim)
    groups: tuple[SourceGroup, ...] = ()  # members are this rank's cell numbers, or rows of vertex ids from any rank
    given: int | None = None
    unit: str | None = None
