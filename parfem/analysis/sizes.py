"""How large a solve will be, from the unrefined mesh alone, and whether the machine can take it."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parfem.errors import InputError
from parfem.fem.elements import lagrange
from parfem.fem.elements.element import Element, Stacked
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.models.model import Model, count_unknowns
from parfem.parallel.collective import total
from parfem.parallel.runtime import MPI, Comm, PETSc
from parfem.solvers.multigrid import LARGEST_FACTORISED

# How many vertices, edges, faces and cells refinement makes inside each entity (a column) of a simplex or of a box.
_REFINED = {
    True: np.array([[1, 1, 0, 0], [0, 2, 3, 1], [0, 0, 4, 8], [0, 0, 0, 8]]),
    False: np.array([[1, 1, 1, 1], [0, 2, 4, 6], [0, 0, 4, 12], [0, 0, 0, 8]]),
}
_MOST_REFINEMENTS = 60
_BYTES_AT_START = 130e6  # on each rank: Python, MPI and PETSc


@dataclass(frozen=True, eq=False)
class Size:
    cell: Cell
    entities: list[int]  # how many of each dimension
    unrefined: "Size | None" = None

    @classmethod
    def of(cls, mesh: Mesh) -> "Size":
        kinds = np.eye(mesh.dim + 1, dtype=int)[:-1]
        return cls(mesh.cell, [*(number_nodes(mesh, tuple(kind)).layout.total for kind in kinds), mesh.total_cells])

    def refined(self, times: int) -> "Size":
        growth = _REFINED[self.cell.is_simplex][: len(self.entities), : len(self.entities)].astype(object)
        entities = np.array(self.entities, object)
        for _ in range(min(times, _MOST_REFINEMENTS)):
            entities = growth @ entities
        return Size(self.cell, list(entities), self.unrefined or self)

    def unknowns(self, model: Model) -> dict[str, int]:
        """A continuous pressure has a few more, on the interfaces between materials."""
        return count_unknowns(**{name: self._count(element) for name, element in model.elements.items()})

    def couplings(self, element: Element) -> float:
        """The entries of a matrix. Two unknowns of a cell couple in every cell that has the entity that spans them."""
        spanning = np.full((element.size, element.size), self.cell.dim)
        for dim in reversed(range(self.cell.dim)):
            for local in range(len(self.cell.entities[dim])):
                spanning[np.ix_(element.closure(dim, local), element.closure(dim, local))] = dim
        shares = [number / len(entities) for number, entities in zip(self.entities, self.cell.entities, strict=True)]
        return float(np.take(shares, spanning).sum())

    def bytes_needed(self, model: Model, iterative: bool, ranks: int) -> float:
        """The constants are fitted to the runs of `scripts/benchmark memory`."""
        mesh = self.entities[-1] * 35 * len(self.cell.vertices) + (self.unrefined or self).entities[-1] * 250
        if model.case.estimate.method == "prager-synge":
            mesh += self.entities[-1] * 35_000  # its direct solve with arnold-winther
        solver = self._multigrid_bytes(model) if iterative else self._factorisation_bytes(model)
        return ranks * _BYTES_AT_START + mesh + solver * (1.25 if model.is_nonlinear else 1)

    def _multigrid_bytes(self, model: Model) -> float:
        first, *others = model.matrix_elements()
        linear, coarsest = Stacked(*[lagrange.linear(self.cell)] * first.components), self.unrefined or self
        needed = self.couplings(first) * (6.5 if first.block > 1 else 13)
        if others or first.counts != linear.counts:
            needed += self.couplings(linear) * 12
        if coarsest.entities[0] * linear.block > LARGEST_FACTORISED[self.cell.dim]:
            needed += coarsest.couplings(linear) * 50  # algebraic multigrid
        return needed + sum(map(self._count, [first, *others])) * (640 if others else 230)

    def _factorisation_bytes(self, model: Model) -> float:
        """Nested dissection fills in like n log n in the plane, and like n^(4/3) in space."""
        unknowns, entries = (sum(map(count, model.matrix_elements())) for count in (self._count, self.couplings))
        fill = {1: 1.0, 2: 0.25 * np.log2(float(unknowns) + 2), 3: 0.35 * float(unknowns) ** (1 / 3)}[self.cell.dim]
        return entries * (50 + 12 * fill) + unknowns * 400

    def _count(self, element: Element) -> int:
        return element.block * sum(int(nodes) * many for nodes, many in zip(element.counts, self.entities, strict=True))


def refuse_too_large(comm: Comm, size: Size, model: Model, iterative: bool, cause: str) -> None:
    """`cause` is the key to lower."""
    unknowns = size.unknowns(model)["total"]
    needed, available = size.bytes_needed(model, iterative, comm.size), _memory_of(comm)
    start = f"{cause} gives {unknowns:,} unknowns" if unknowns < 10**15 else f"{cause} gives over 10^15 unknowns"
    if needed > available:
        other = ', or set solver.method = "multigrid"' if model.has_multigrid and not iterative else ""
        raise InputError(
            f"{start}, which need about {needed / 2**30:.3g} GB of memory, but there are {available / 2**30:.3g} GB. "
            f"Lower it, or run on more nodes{other}."
        )
    most = np.iinfo(PETSc.IntType).max
    if unknowns > most or max(map(size.couplings, model.matrix_elements())) > most * comm.size:
        raise InputError(f"{start}, too many for 32-bit indices. Lower it, or use a PETSc built with 64-bit indices.")
    if size.entities[-1] * max(element.size for element in model.elements.values()) > 2**30 * comm.size:
        raise InputError(f"{start}, too many for {comm.size} rank(s). Lower it, or run on more ranks.")


def _memory_of(comm: Comm) -> float:
    """In bytes, over the nodes that the ranks run on."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    sharers = node.size
    node.Free()
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdecimal():
            limits.append(int(text))
    return total(comm, min(limits) / sharers)
