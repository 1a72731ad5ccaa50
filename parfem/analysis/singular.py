"""Finds out whether the stress is infinite at a vertex, so that its computed value grows with every refinement.

In a solid or a fluid, the cells around a vertex in 2D, or around each of its edges in 3D, form a wedge. Its angles,
materials and supports give the exponent of the field. Point loads and jumps in a prescribed value are singular too.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import isclose, pi
from typing import Any

import numpy as np

from parfem.analysis.estimate import patch_errors, shear_modulus
from parfem.analysis.postprocessing import Postprocessor
from parfem.arrays import Array
from parfem.case.schema import BoundaryTable
from parfem.fem.patches import Patches
from parfem.fem.points import Points
from parfem.fem.wedge import Fixity, Sector, wedge_exponent
from parfem.mesh.mesh import Group, Mesh
from parfem.mesh.quadrature import Rule, gauss, on_entity
from parfem.models.model import Model, Solution
from parfem.parallel.collective import anywhere, largest, together

# Above this exponent, as at a bend of less than 20 degrees, halving the cells raises the stress by less than 15%.
_WEAKEST_EXPONENT = 0.8
# The end of a support or of a bond is no artefact of a polygon, so it counts down to a rise of 3.5%.
_WEAKEST_AT_AN_END = 0.95
_FLAT_INTERFACE = 0.25  # radians: a slighter bend between two materials has a weaker exponent than that
_LEAST_ERROR = 0.01  # relative, around the vertex. With less, the loads do not excite the singular field
_FREE: Fixity = (False, False)
_SLIP: Fixity = (False, True)


@dataclass(frozen=True)
class _Side:
    """Describes a facet of a cell at the tip of a wedge."""

    key: tuple[int, ...]  # its vertices' global numbers
    fixity: Fixity
    values: tuple[float, ...]  # what is prescribed at the tip, by axis, or NaN


@dataclass(frozen=True)
class _Slice:
    """Describes one cell's part of a wedge."""

    sector: Sector
    sides: tuple[_Side, _Side]


def vertex_exponents(
    model: Model, solution: Solution, postprocessor: Postprocessor, outline: Mesh, asked: Array
) -> Array:
    """Returns p for each of this rank's vertices: the stress goes as r^(p - 1) near it. Collective.

    It is 1 at a regular vertex, and at those that no rank lists in `asked`. It is 0 where even the energy is infinite.
    `outline` is the solution's mesh with its curves.
    """
    mesh = solution.mesh
    if mesh.dim == 1:
        return np.ones(len(mesh.points))
    is_asked = np.zeros(len(mesh.points), bool)
    is_asked[asked] = True
    mesh.vertices.combine(is_asked)
    exponents = _wedge_exponents(model, solution, postprocessor, outline, is_asked)
    exponents[is_asked & _under_concentrated_loads(model, mesh)] = 0
    if solution.energy_density is None or not anywhere(mesh.comm, exponents < 1):
        return exponents
    node_vertices = postprocessor.node_vertices
    patches = Patches(postprocessor.space(), np.flatnonzero(exponents[node_vertices] < 1))
    error, size, _ = patch_errors(solution, postprocessor, 1, patches).T
    is_excited = np.zeros_like(is_asked)
    is_excited[node_vertices[patches.nodes[error > _LEAST_ERROR**2 * size]]] = True
    return np.where(mesh.vertices.combine(is_excited), exponents, 1.0)


def _boundary_groups(model: Model, mesh: Mesh) -> Iterator[tuple[BoundaryTable, Group]]:
    """Yields each boundary table of the model with each group that it acts on."""
    for boundary in getattr(model, "boundaries", ()):
        for _, group in boundary.parts:
            yield boundary.table, mesh.groups[group]


def _under_concentrated_loads(model: Model, mesh: Mesh) -> Array:
    """Returns whether a force or a support acts on each vertex as a point, or in 3D along a line."""
    marked = np.zeros(len(mesh.points), bool)
    for table, group in _boundary_groups(model, mesh):
        if group.dim < mesh.dim - 1 and table.support != "free":
            marked[mesh.vertices_of(group)] = True
    return mesh.vertices.combine(marked)


def _wedge_exponents(
    model: Model, solution: Solution, postprocessor: Postprocessor, outline: Mesh, is_asked: Array
) -> Array:
    """Returns the least exponent of the wedges at each asked vertex, and 1 at the others. Collective."""
    mesh = solution.mesh
    # Within one material and away from the boundary, a wedge is closed and regular.
    is_special = np.zeros(len(mesh.points), bool)
    is_special[mesh.vertices_of(mesh.exterior)] = True
    is_special |= np.bincount(postprocessor.node_vertices, minlength=len(is_special)) > 1
    regions = np.full(len(mesh.points), -1, np.int32)
    regions[postprocessor.node_vertices] = postprocessor.node_regions
    is_special |= mesh.vertices.combine(regions.copy(), "max") != regions
    mesh.vertices.combine(is_special)
    with together(mesh.comm):
        own = list(_slices(model, solution, outline, is_asked & is_special, is_special))
    wedges: dict[tuple[int, ...], list[_Slice]] = defaultdict(list)
    for tip, part in (pair for pairs in mesh.comm.allgather(own) for pair in pairs):
        wedges[tip].append(part)
    amplitude = largest(mesh.comm, abs(postprocessor.on_nodes(next(iter(solution.fields)))).max(initial=0.0))
    is_plate = solution.energy_density is None
    least: dict[int, float] = {}
    share = list(wedges.items())[mesh.comm.rank :: mesh.comm.size]
    found = [(tip[0], _exponent(parts, amplitude, is_plate)) for tip, parts in share]
    for vertex, exponent in (pair for pairs in mesh.comm.allgather(found) for pair in pairs):
        least[vertex] = min(exponent, least.get(vertex, 1.0))
    exponents = np.ones(len(mesh.points))
    exponents[is_asked] = [least.get(vertex, 1.0) for vertex in mesh.vertices.global_index[is_asked].tolist()]
    return exponents


def _slices(
    model: Model, solution: Solution, mesh: Mesh, is_asked: Array, is_special: Array
) -> Iterator[tuple[tuple[int, ...], _Slice]]:
    """Yields this rank's parts of the wedges at the asked vertices, each with the global numbers of its tip."""
    cell = mesh.cell
    facets = cell.entities[mesh.dim - 1]
    near = np.unique(np.flatnonzero(is_asked.take(mesh.cells)) // mesh.cells.shape[1])
    if not len(near):
        return
    vertices = mesh.cells[near]
    global_vertices = mesh.vertices.global_index[vertices]
    mu, lambda_ = _moduli(solution, near)
    at_corners = Points(mesh, near, Rule(cell.vertices))
    inverse = np.broadcast_to(at_corners.inverse, (*vertices.shape, mesh.dim, mesh.dim))
    outward = np.array(
        [on_entity(cell, mesh.dim - 1, local, Rule(np.zeros((1, mesh.dim - 1)))).normal for local in range(len(facets))]
    )
    normals = np.einsum("fj,cvji->cvfi", outward, inverse)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)
    tables = _facet_tables(model, mesh, near)

    def side(row: int, corner: int, facet: int, other: int) -> _Side:
        key = tuple(sorted(global_vertices[row, facets[facet]].tolist()))
        x = mesh.points[vertices[row, facets[facet]]]
        if mesh.is_axisymmetric and abs(x[:, 0]).max() < 1e-9 * mesh.extent:
            return _Side(key, _SLIP, ())
        normal = normals[row, corner, facet]
        along = normals[row, corner, other] - normal * (normal @ normals[row, corner, other])
        tip = mesh.points[vertices[row, corner]]
        beside = tip + 1e-6 * (x.mean(axis=0) - tip)
        return _Side(key, *_support(tables.get((row, facet), []), normal, along, beside, mesh.extent))

    ridges = cell.entities[mesh.dim - 2].tolist()
    for ridge in [*ridges, *(ridge[::-1] for ridge in ridges if mesh.dim == 3)]:
        corner = ridge[0]
        one, other = (local for local, members in enumerate(facets.tolist()) if set(ridge) <= set(members))
        for row in np.flatnonzero(is_asked[vertices[:, corner]] & is_special[vertices[:, ridge[-1]]]).tolist():
            angle = np.arccos(np.clip(-normals[row, corner, one] @ normals[row, corner, other], -1, 1))
            sides = side(row, corner, one, other), side(row, corner, other, one)
            sector = Sector(float(angle), mu[row], lambda_[row])
            yield tuple(global_vertices[row, ridge].tolist()), _Slice(sector, sides)


def _moduli(solution: Solution, cells: Array) -> tuple[list[float], list[float]]:
    """Returns mu and lambda in each cell, as the energy of a shear and of a pressure give them."""
    mesh = solution.mesh
    if solution.energy_density is None:
        return [1.0] * len(cells), [0.0] * len(cells)
    points = Points(mesh, cells, gauss(mesh.cell, 0))
    mu = shear_modulus(solution, points)[:, 0]
    count = 3 if mesh.is_axisymmetric else mesh.dim
    pressure = np.zeros((len(cells), 1, len(solution.fields["stress"].components)))
    pressure[..., :count] = 1
    # Its energy is count / (2 mu + count lambda), which is 0 in an incompressible material.
    lambda_ = 1 / np.maximum(solution.energy_density(points, pressure)[:, 0], 1e-6 / mu) - 2 * mu / count
    return mu.tolist(), lambda_.tolist()


def _facet_tables(model: Model, mesh: Mesh, cells: Array) -> dict[tuple[int, int], list[BoundaryTable]]:
    """Returns the tables that act on facets of these cells, by the cell's index in `cells` and its local facet."""
    acting = list(_boundary_groups(model, mesh))
    # A periodic side carries on like a plane of symmetry.
    periodic = {name for table in model.case.periodic for name in table.on}
    acting += [
        (BoundaryTable(support="symmetry"), group) for group in mesh.groups if periodic & {group.name, str(group.tag)}
    ]
    tables = defaultdict(list)
    for table, group in acting:
        if group.dim == mesh.dim - 1:
            members = np.flatnonzero(np.isin(group.cells, cells))
            for row, facet in zip(np.searchsorted(cells, group.cells[members]), group.local[members], strict=True):
                tables[int(row), int(facet)].append(table)
    return tables


def _support(
    tables: list[BoundaryTable], normal: Array, along: Array, point: Array, extent: float
) -> tuple[Fixity, tuple[float, ...]]:
    """Returns how these tables constrain a facet, and the values that they prescribe at a point of it."""
    dim = len(normal)
    is_constrained = np.zeros(dim, bool)
    values = np.full(dim, np.nan)
    for table in tables:
        if table.rigid is not None:
            return (True, True), ()
        if table.support == "symmetry":
            return _SLIP, ()
        whole: Any = table.displacement or table.velocity
        given = whole if isinstance(whole, tuple) else [whole or part for part in (table.ux, table.uy, table.uz)]
        for axis, expression in enumerate(given[:dim]):
            if table.support == "clamped":
                is_constrained[axis] = True
                values[axis] = 0
            elif expression is not None:
                is_constrained[axis] = True
                values[axis] = expression(point, extent) if callable(expression) else np.nan
    tangential, across = (np.square(vector)[is_constrained].sum() > 0.5 * vector @ vector for vector in (along, normal))
    return (bool(tangential), bool(across)), tuple(values.tolist())


def _exponent(parts: list[_Slice], amplitude: float, is_plate: bool) -> float:
    """Returns a wedge's exponent, or 1 if it is too weak to count. `amplitude` is the primary field's max norm."""
    sectors, ends = _chain(parts)
    exponent = _chain_exponent(sectors, ends, amplitude, is_plate)
    is_an_end = ends is not None and not is_plate and (len(sectors) > 1 or ends[0].fixity != ends[1].fixity)
    if ends is not None and _SLIP in (ends[0].fixity, ends[1].fixity):
        is_an_end = False  # a plane of symmetry may cut a polygon at its corner
    return exponent if exponent < (_WEAKEST_AT_AN_END if is_an_end else _WEAKEST_EXPONENT) else 1.0


def _chain_exponent(
    sectors: tuple[Sector, ...], ends: tuple[_Side, _Side] | None, amplitude: float, is_plate: bool
) -> float:
    """Returns the exponent of a wedge of ordered sectors. `ends` are its outer sides, or None if it is closed."""
    angle = sum(sector.angle for sector in sectors)
    if ends is None:
        # The chain may begin within a material, which then has the first sector and the last.
        is_pair = len(sectors) == 2 or len(sectors) == 3 and isclose(sectors[0].mu, sectors[2].mu, rel_tol=1e-6)
        is_flat = is_pair and abs(sectors[1].angle - pi) < _FLAT_INTERFACE
        return 1.0 if is_plate or len(sectors) == 1 or is_flat else wedge_exponent(sectors, None)
    if is_plate:
        return pi / angle  # roughly, for the rotation; the true one depends on the supports
    first, last = ends
    if any(abs(a - b) > 1e-3 * amplitude for a, b in zip(first.values, last.values, strict=False)):
        return 0.0
    if first.fixity == last.fixity == _SLIP and abs(angle - pi) < pi / 4:
        return 1.0  # a wall's normals are averaged here, as on a curve
    if len(sectors) == 1 and first.fixity == last.fixity and first.fixity[0] == first.fixity[1] and angle < 1.05 * pi:
        return 1.0  # the usual case, which needs no eigenvalues
    return wedge_exponent(sectors, (first.fixity, last.fixity))


def _chain(parts: list[_Slice]) -> tuple[tuple[Sector, ...], tuple[_Side, _Side] | None]:
    """Orders the cells around the tip. Returns a sector for each run of one material, and the outer sides if any."""
    slices_at = defaultdict(list)
    for part in parts:
        for side in part.sides:
            slices_at[side.key].append(part)
    outer = sorted((key for key, cells in slices_at.items() if len(cells) == 1), reverse=True)
    key = outer[0] if outer else min(slices_at)
    part = slices_at[key][0]
    first = last = next(side for side in part.sides if side.key == key)
    sectors: list[Sector] = []
    for _ in parts:
        sector = part.sector
        if sectors and all(
            isclose(getattr(sector, key), getattr(sectors[-1], key), rel_tol=1e-6) for key in ("mu", "lambda_")
        ):
            sector = replace(sector, angle=sector.angle + sectors.pop().angle)
        sectors.append(sector)
        last = next(side for side in part.sides if side.key != last.key)
        if len(slices_at[last.key]) == 1:
            break
        part = next(other for other in slices_at[last.key] if other is not part)
    # Rounded angles let the wedges along one edge share their eigenproblem.
    rounded = tuple(replace(sector, angle=max(round(sector.angle, 3), 1e-3)) for sector in sectors)
    return rounded, (first, last) if outer else None
