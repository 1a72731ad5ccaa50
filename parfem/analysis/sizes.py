"""How large a solve will be, from the unrefined mesh alone, and whether the machine can take it."""

from dataclasses import dataclass

import numpy as np

from parfem.arrays import Array
from parfem.errors import InputError
from parfem.fem.elements import lagrange
from parfem.fem.elements.element import Element, Stacked
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.numbering import number_nodes
from parfem.models.model import Model, count_unknowns
from parfem.parallel.collective import anywhere, total
from parfem.parallel.runtime import Comm, PETSc
from parfem.solvers.memory import memory_limit
from parfem.solvers.policy import Graph, factorises_level

# How many vertices, edges, faces and cells refinement makes inside each entity (a column) of a simplex or of a box.
_REFINED = {
    True: np.array([[1, 1, 0, 0], [0, 2, 3, 1], [0, 0, 4, 8], [0, 0, 0, 8]]),
    False: np.array([[1, 1, 1, 1], [0, 2, 4, 6], [0, 0, 4, 12], [0, 0, 0, 8]]),
}
_MOST_REFINEMENTS = 60
_BYTES_AT_START = 130e6  # on each rank: Python, MPI and PETSc


@dataclass(frozen=True, eq=False)
class Size:
    """A Size holds the entity counts of a mesh, from which the unknowns and the memory of a solve follow."""

    cell: Cell
    entities: list[int]  # how many of each dimension
    by_material: list[int]  # the same, with those on an interface counted once for each of its materials
    exterior_facets: int
    unrefined: "Size | None" = None

    @classmethod
    def of(cls, mesh: Mesh) -> "Size":
        """Counts the entities of a mesh. Collective."""

        def counts(labels: Array | None) -> list[int]:
            kinds = np.eye(mesh.dim + 1, dtype=int)[:-2]
            return [number_nodes(mesh, tuple(kind), labels).layout.total for kind in kinds]

        exterior = total(mesh.comm, len(mesh.exterior.cells))
        # Every facet has two cells, but for those on the boundary.
        facets = (mesh.total_cells * len(mesh.cell.entities[-2]) + exterior) // 2
        entities = by_material = [*counts(None), facets, mesh.total_cells]
        regions = mesh.labels.get("region")
        if regions is not None and anywhere(mesh.comm, regions):
            on_facets = tuple(int(dim == mesh.dim - 1) for dim in range(mesh.dim + 1))
            by_material = [*counts(regions), number_nodes(mesh, on_facets, regions).layout.total, mesh.total_cells]
        return cls(mesh.cell, entities, by_material, exterior)

    def refined(self, times: int) -> "Size":
        """Returns the counts after this many uniform refinements."""
        times = min(times, _MOST_REFINEMENTS)
        growth = _REFINED[self.cell.is_simplex][: len(self.entities), : len(self.entities)].astype(object)
        counts = np.array([self.entities, self.by_material], object).T
        for _ in range(times):
            counts = growth @ counts
        exterior = self.exterior_facets * 2 ** ((self.cell.dim - 1) * times)
        return Size(self.cell, list(counts[:, 0]), list(counts[:, 1]), exterior, self.unrefined or self)

    def unknowns(self, model: Model) -> dict[str, int]:
        """Counts each field's unknowns, and the total. A continuous pressure has some on each side of an interface."""
        counts = {name: self._count(element, name == "pressure") for name, element in model.elements.items()}
        return count_unknowns(**counts)

    def graph(self, *elements: Element) -> Graph:
        """Describes the matrix that couples the elements."""
        entity_dofs = [sum(item.block * item.counts[dim] for item in elements) for dim in range(self.cell.dim + 1)]
        dofs = sum(map(self._count, elements))
        return Graph.counted(self.cell, entity_dofs, dofs, self.exterior_facets, sum(item.size for item in elements))

    def couplings(self, element: Element) -> float:
        """Counts a matrix's entries. Two dofs couple in every cell that has the entity that spans them."""
        spanning = np.full((element.size, element.size), self.cell.dim)
        for dim in reversed(range(self.cell.dim)):
            for local in range(len(self.cell.entities[dim])):
                spanning[np.ix_(element.closure(dim, local), element.closure(dim, local))] = dim
        shares = [number / len(entities) for number, entities in zip(self.entities, self.cell.entities, strict=True)]
        return float(np.take(shares, spanning).sum())

    def bytes_needed(self, model: Model, iterative: bool, ranks: int) -> float:
        """Predicts the memory of a solve on all ranks. The constants are fitted to `scripts/benchmark memory`."""
        mesh = self.entities[-1] * 35 * len(self.cell.vertices) + (self.unrefined or self).entities[-1] * 250
        if model.case.estimate.method == "prager-synge":
            mesh += self.entities[-1] * 35_000  # its direct solve with arnold-winther
        solver = self._multigrid_bytes(model) if iterative else self._factorisation_bytes(model)
        return ranks * _BYTES_AT_START + mesh + solver * (1.25 if model.is_nonlinear else 1)

    def _multigrid_bytes(self, model: Model) -> float:
        first, *others = model.matrix_elements()
        linear = Stacked(*[lagrange.linear(self.cell)] * first.components)
        coarsest = self.unrefined or self
        needed = self.couplings(first) * (6.5 if first.block > 1 else 13)
        if others or first.counts != linear.counts:
            needed += self.couplings(linear) * 12
        if factorises_level(coarsest.graph(linear), self.graph(first), is_coarsest=True, ranks=1):
            needed += coarsest.graph(linear).factor_bytes
        else:
            needed += coarsest.couplings(linear) * 50  # algebraic multigrid
        return needed + sum(map(self._count, [first, *others])) * (640 if others else 230)

    def _factorisation_bytes(self, model: Model) -> float:
        graph = self.graph(*model.matrix_elements())
        return graph.factor_bytes + graph.dofs * 400

    def _count(self, element: Element, by_material: bool = False) -> int:
        """Counts the global dofs of an element."""
        entities = self.by_material if by_material else self.entities
        return element.block * sum(int(nodes) * many for nodes, many in zip(element.counts, entities, strict=True))


def refuse_too_large(comm: Comm, size: Size, model: Model, iterative: bool, cause: str) -> None:
    """Refuses a solve that would exceed the memory or the range of indices. `cause` names the key to lower."""
    unknowns = size.unknowns(model)["total"]
    needed = size.bytes_needed(model, iterative, comm.size)
    available = memory_limit(comm)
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
