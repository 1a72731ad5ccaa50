"""The numbers that sum up a solution: its energy, its maxima with their positions, and both for each material."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from parfem.analysis.postprocessing import Postprocessor, as_data
from parfem.arrays import Array, by_chunks
from parfem.case.schema import Case
from parfem.fem.fields import Field
from parfem.fem.points import in_cells
from parfem.mesh.cells import Cell
from parfem.mesh.mesh import Mesh
from parfem.mesh.quadrature import Rule
from parfem.models.model import Solution
from parfem.parallel.collective import largest, together, total

Maximum = dict[str, Any]  # "value" and "at"
_TIE = 1e-7  # values this near the largest count as equal, so that round-off does not choose the position
_SEARCHED_CELLS = 64  # in each material, for a largest value between vertices
_DIVISIONS = {1: 64, 2: 2, 3: 2}  # of a searched cell's edge, by dimension: a beam may have very few cells


def _length(rows: Array) -> Array:
    return np.sqrt(np.square(rows).sum(axis=-1))


def _first(rows: Array) -> Array:
    return rows[..., 0]


def _largest_moment(rows: Array) -> Array:
    """Returns the size of a beam's moment, or of the larger principal moment of a plate."""
    if rows.shape[-1] == 1:
        return abs(rows[..., 0])
    xx, yy, xy = np.moveaxis(rows, -1, 0)
    return abs(xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)


# The fields that have a maximum, each with the number of which it is the largest.
SIZES: dict[str, Callable[[Array], Array]] = {
    "displacement": _length,
    "velocity": _length,
    "deflection": _length,
    "von_mises": _first,
    "principal_stress": _first,
    "pressure": _first,
    "moment": _largest_moment,
    "shear": _length,
    "principal_stretch": _first,
    "energy_density": _first,
    "contact_pressure": _first,
}


def names_with_maxima(solution: Solution) -> list[str]:
    """Returns the solution's fields that have a maximum. In a solid, the stresses say more than the pressure."""
    fields = solution.fields
    return [name for name in SIZES if name in fields and (name != "pressure" or "velocity" in fields)]


def stored_energy(postprocessor: Postprocessor) -> float | None:
    """Returns the energy that the cells and springs store, or None if the model stores none. Collective."""
    energies = postprocessor.lumped.stored_energy
    layout = postprocessor.space().layout
    if energies is None:
        return None
    return total(layout.comm, float(energies[: layout.owned].sum())) + postprocessor.solution.spring_energy


def totals(case: Case, solution: Solution, postprocessor: Postprocessor) -> dict[str, Any]:
    """Returns the summary's "energy", if the model stores any, "maxima" and "regions". Collective."""
    mesh = solution.mesh
    count = len(case.material)
    lumped = postprocessor.lumped
    owned = postprocessor.space().layout.owned

    def by_region(values: Array) -> Array:
        return total(mesh.comm, np.bincount(postprocessor.node_regions[:owned], values[:owned], count).astype(float))

    measures = by_region(lumped.measure)
    regions: list[dict[str, Any]] = [
        {"name": table.name, "measure": float(measure)} for table, measure in zip(case.material, measures, strict=True)
    ]
    found: dict[str, Any] = {}
    if lumped.stored_energy is not None:
        energies = by_region(lumped.stored_energy)
        found["energy"] = float(energies.sum()) + solution.spring_energy
        for region, energy in zip(regions, energies.tolist(), strict=True):
            region["energy"] = energy
    if lumped.stress is not None:
        integrals = np.column_stack([by_region(column) for column in lumped.stress.T])
        components = solution.fields["stress"].components
        for region, integral in zip(regions, integrals, strict=True):
            region["mean_stress"] = as_data(integral / region["measure"], components) if region["measure"] else None

    maxima = {name: _maxima(mesh, postprocessor, name, count) for name in names_with_maxima(solution)}
    for number, region in enumerate(regions):
        region["maxima"] = {name: rows[number] for name, rows in maxima.items() if rows[number]}
    overall = {name: dict(_best([row for row in rows if row])) for name, rows in maxima.items()}
    return {**found, "maxima": overall, "regions": regions}


def _maxima(mesh: Mesh, postprocessor: Postprocessor, name: str, count: int) -> list[Maximum]:
    """Returns a field's maximum in each material, which is empty for one that covers no cell."""
    nodes = postprocessor.space().nodes
    field = postprocessor.field(name)
    values = by_chunks(SIZES[name], postprocessor.on_nodes(name))
    coordinates = postprocessor.node_coordinates
    regions = postprocessor.node_regions
    if field.degree > 1:
        more = _between_vertices(mesh, field, SIZES[name], values.take(nodes.cell_nodes.T).max(axis=0), count)
        values, coordinates, regions = map(np.concatenate, zip((values, coordinates, regions), more, strict=True))

    peaks = largest(mesh.comm, [values[regions == region].max(initial=-np.inf) for region in range(count)])
    own: list[Maximum] = []
    for region, peak in enumerate(peaks.tolist()):
        tied = coordinates[(regions == region) & (values >= peak - _TIE * abs(peak))]
        own.append({"value": peak, "at": tied[np.lexsort(tied.T[::-1])[-1]].tolist()} if len(tied) else {})
    return [_best([row for row in rows if row]) for rows in zip(*mesh.comm.allgather(own), strict=True)]


def _best(candidates: list[Maximum]) -> Maximum:
    return max(candidates, key=lambda maximum: (maximum["value"], maximum["at"]), default={})


def _between_vertices(
    mesh: Mesh, field: Field, size: Callable[[Array], Array], at_corners: Array, count: int
) -> tuple[Array, Array, Array]:
    """Samples the cells whose corners have the largest values. Returns each sample's value, position and material."""
    chosen = []
    for region in range(count):
        cells = np.flatnonzero(mesh.labels["region"] == region)
        if len(cells) > _SEARCHED_CELLS:
            cells = cells[np.argpartition(at_corners[cells], -_SEARCHED_CELLS)[-_SEARCHED_CELLS:]]
        chosen.append(cells)
    values = [np.zeros(0)]
    coordinates = [np.zeros((0, mesh.dim))]
    regions = [np.zeros(0, np.int32)]
    with together(mesh.comm):
        for points in in_cells(mesh, _lattice(mesh.cell), np.concatenate(chosen)):
            values.append(size(field.values(points)).ravel())
            coordinates.append(points.x.reshape(-1, mesh.dim))
            regions.append(np.repeat(points.label("region"), len(points.rule.points)))
    return np.concatenate(values), np.concatenate(coordinates), np.concatenate(regions)


@cache
def _lattice(cell: Cell) -> Rule:
    """Returns evenly spaced points of the cell, without its vertices."""
    divisions = _DIVISIONS[cell.dim]
    steps = np.array(list(product(range(divisions + 1), repeat=cell.dim)))
    is_inside = steps.sum(axis=1) <= divisions if cell.is_simplex else np.ones(len(steps), bool)
    return Rule(steps[is_inside & (steps % divisions).any(axis=1)] / divisions)
