"""Reads Salome's MED format, versions 2.3 to 4."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Draft, Unreadable, integers, joined, split_by
from parfem.mesh.readers.hdf import open_hdf, values
from parfem.mesh.readers.kinds import HEX, LINE, POINT, PYRAMID, QUAD, TET, TRIANGLE, WEDGE, kind, vtk_kind
from parfem.mesh.readers.streams import name_of

# MED's solids are the mirror images of VTK's, which orienting the cells undoes.
_HEX27 = "01 12 23 30 45 56 67 74 04 15 26 37 0123 0154 1265 2376 3047 4567 01234567"
_NAMES = {
    **{POINT: "PO1", LINE: "SE2 SE3", TRIANGLE: "TR3 TR6 TR7", QUAD: "QU4 QU8 QU9", TET: "TE4 T10"},
    **{HEX: "HE8 H20", WEDGE: "PE6 P15 P18", PYRAMID: "PY5 P13"},
}
_KINDS = {
    **{name: vtk_kind(shape, int(name.lstrip("EHOPQRSTUY"))) for shape in _NAMES for name in _NAMES[shape].split()},
    **{"SE4": kind(LINE, 4), "H27": kind(HEX, 27, _HEX27)},
}
_NAME_LENGTH = 80


def read(path: Path) -> Draft:
    draft = Draft()
    with open_hdf(path) as file:
        names = list(file.get("ENS_MAA", ()))
        if not names:
            raise Unreadable("it holds no mesh. In Salome, compute the mesh and export it as MED.")
        if len(names) > 1:
            draft.warnings.append(f'it holds {len(names)} meshes, and only "{names[0]}" is read.')
        mesh = file["ENS_MAA"][names[0]]
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise Unreadable("its mesh is structured, or not Cartesian. Export it as an unstructured mesh.")
        if len(file.get(f"JNT/{names[0]}", ())) or len(mesh.get("JNT", ())):
            draft.warn("it has joints to other domains, so it is only one partition of a mesh.")
        step = mesh if "NOE" in mesh else mesh[min(mesh)]
        families = mesh["FAS"] if "FAS" in mesh else file.get(f"FAS/{names[0]}", {})
        draft.points = values(step, "NOE/COO").reshape(int(mesh.attrs.get("ESP", mesh.attrs["DIM"])), -1).T
        family_numbers = []
        for name, block in step.get("MAI", {}).items():
            if name not in _KINDS:
                raise Unreadable(f"MED's cell type {name} is not read. Mesh without polygons, polyhedra and balls.")
            if "NOD" not in block:
                raise Unreadable("its cells are given by their faces. Export them with nodal connectivity.")
            count = len(draft.add(_KINDS[name], integers(values(block, "NOD")).reshape(_KINDS[name].size, -1).T - 1))
            family_numbers.append(_family_numbers(block, count))
        _add_groups(draft, families.get("ELEME", {}), joined(family_numbers), is_node_set=False)
        _add_groups(draft, families.get("NOEUD", {}), _family_numbers(step["NOE"], len(draft.points)), is_node_set=True)
    return draft


def _family_numbers(block: Any, count: int) -> Array:
    return integers(values(block, "FAM")).reshape(count) if "FAM" in block else np.zeros(count, int)


def _add_groups(draft: Draft, families: Any, family_numbers: Array, is_node_set: bool) -> None:
    """Adds the groups that the families list. Each node or element is in the one family that `family_numbers` gives."""
    members = dict(split_by(family_numbers))
    groups = defaultdict(list)
    for family in families.values():
        names = values(family, "GRO/NOM").tobytes() if "GRO" in family else b""
        for start in range(0, len(names), _NAME_LENGTH):
            name = name_of(names[start : start + _NAME_LENGTH])
            groups[name].append(members.get(int(family.attrs["NUM"]), np.zeros(0, int)))
    for name, parts in sorted(groups.items()):
        if name:
            draft.add_group(joined(parts), name, is_node_set=is_node_set)
