"""The shapes of elements in files, and the orders in which formats list their nodes."""

from dataclasses import dataclass

from parfem.mesh import cells
from parfem.mesh.cells import Cell

Span = frozenset[int]  # the corners of an edge, a face or a whole element


@dataclass(frozen=True, eq=False)
class Shape:
    """A Shape is the topology of an element in a file, with `size` corners."""

    plural: str
    dim: int
    size: int
    facets: tuple[tuple[int, ...], ...]
    cell: Cell | None = None  # None for a shape that has to be split

    @property
    def is_simplex(self) -> bool:
        return self.size == self.dim + 1

    def span(self, a: int, b: int) -> Span:
        """Returns the corners of the smallest edge, face or element that contains the corners a and b."""
        for facet in self.facets:
            if a in facet and b in facet:
                adjacent = (facet.index(a) - facet.index(b)) % len(facet) in (1, len(facet) - 1)
                return frozenset((a, b) if adjacent else facet)
        return frozenset(range(self.size))


def corner_lists(words: str) -> tuple[tuple[int, ...], ...]:
    """Parses a digit for each corner: "01 12" gives ((0, 1), (1, 2))."""
    return tuple(tuple(map(int, word)) for word in words.split())


def _shape(cell: Cell) -> Shape:
    facets = tuple(map(tuple, cell.entities[cell.dim - 1].tolist())) if cell.dim else ()
    return Shape(cell.plural, cell.dim, len(cell.vertices), facets, cell)


POINT, LINE, TRIANGLE, QUAD, TET, HEX = map(_shape, cells.CELLS)
WEDGE = Shape("wedges", 3, 6, corner_lists("021 345 0143 1254 2035"))
PYRAMID = Shape("pyramids", 3, 5, corner_lists("0321 014 124 234 304"))
SIMPLICES = (POINT, LINE, TRIANGLE, TET)
FACETS = {1: POINT, 2: LINE, 3: TRIANGLE, 4: QUAD}


@dataclass(frozen=True)
class Kind:
    """A Kind is a type of element with `size` nodes. Node i lies at the centre of the corners nodes[i].

    Nodes beyond those listed are not used.
    """

    shape: Shape
    size: int
    nodes: tuple[Span, ...]

    @property
    def loses_curvature(self) -> bool:
        """Says whether the element has two or more higher-order nodes, and only its corners are used."""
        return len(self.nodes) == self.shape.size < self.size - 1


def kind(shape: Shape, size: int | None = None, higher_order: str = "", corners: str = "") -> Kind:
    """Returns the kind with `size` nodes. `higher_order` and `corners` list them as `corner_lists` reads them.

    The corners come first. Then come all the higher-order nodes, those on edges or none, as the size tells.
    """
    size = shape.size if size is None else size
    if size < shape.size:
        raise ValueError(f"its {shape.plural} have {size} nodes each")
    nodes = corner_lists(corners or " ".join(map(str, range(shape.size))))
    others = corner_lists(higher_order)
    on_edges = tuple(node for node in others if len(node) == 2)
    if size == len(nodes + others):
        nodes += others
    elif len(on_edges) <= size - len(nodes) < 2 * len(on_edges):  # a cubic has two to an edge, and none at its centre
        nodes += on_edges
    return Kind(shape, size, tuple(map(frozenset, nodes)))


VTK_HIGHER_ORDER = {
    POINT: "",
    LINE: "01",
    TRIANGLE: "01 12 20",
    QUAD: "01 12 23 30 0123",
    TET: "01 12 20 03 13 23",
    HEX: "01 12 23 30 45 56 67 74 04 15 26 37 0473 1265 0154 3762 0321 4567 01234567",
    WEDGE: "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    PYRAMID: "01 12 23 30 04 14 24 34 0123",
}


def vtk_kind(shape: Shape, size: int | None = None) -> Kind:
    return kind(shape, size, VTK_HIGHER_ORDER[shape])
