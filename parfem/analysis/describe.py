"""The parts of a summary that need no solution."""

from typing import Any

from parfem.case.schema import Case
from parfem.mesh.mesh import Mesh
from parfem.models.model import Model
from parfem.output.files import FORMAT
from parfem.parallel.collective import total
from parfem.parallel.runtime import Comm
from parfem.version import __version__


def heading(comm: Comm) -> dict[str, Any]:
    """Returns the keys with which every summary begins."""
    return {"format": FORMAT, "version": __version__, "ranks": comm.size}


def describe_case(case: Case, model: Model) -> dict[str, Any]:
    """Returns the case as solved, with the model's defaults filled in."""
    data = case.as_data()
    return {
        **data,
        "model": {key: value for key, value in model.settings.items() if value is not None},
        "material": [{**model.material_defaults, **table} for table in data["material"]],
    }


def describe_mesh(mesh: Mesh, straight: bool = False) -> dict[str, Any]:
    """Returns the summary's "mesh" table. Collective.

    With `straight`, it describes the mesh as given: straight sides, and the counts before any cells were split.
    """
    groups = [group for group in mesh.groups if group.title]
    counts = total(mesh.comm, [0, *(len(group.cells) for group in groups)])[1:]
    return {
        "dim": mesh.dim,
        "cell": mesh.cell.name,
        "cells": straight and mesh.given_cells or mesh.total_cells,
        "vertices": mesh.vertices.total,
        "measure": mesh.measure(straight and mesh.given_cells is not None),  # a CAD file gives no cells, but curves
        **({"unit": mesh.unit} if mesh.unit else {}),
        "groups": [
            {"name": group.name, "tag": group.tag, "dim": group.dim, "count": straight and group.given or int(count)}
            for group, count in zip(groups, counts, strict=True)
        ],
    }
