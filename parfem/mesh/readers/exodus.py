"""Reads Exodus II, as Cubit writes it: in classic netCDF, or in netCDF-4, which is HDF5."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Draft, Unreadable, checked_indices, integers, joined
from parfem.mesh.readers.hdf import open_hdf, values
from parfem.mesh.readers.kinds import HEX, LINE, POINT, PYRAMID, QUAD, TET, TRIANGLE, VTK_HIGHER_ORDER, WEDGE, kind
from parfem.mesh.readers.streams import name_of

_SHAPES = {
    **{"SPH": POINT, "CIR": POINT, "BAR": LINE, "BEA": LINE, "TRU": LINE, "EDG": LINE, "ROD": LINE, "TRI": TRIANGLE},
    **{"QUA": QUAD, "SHE": QUAD, "TET": TET, "HEX": HEX, "WED": WEDGE, "PYR": PYRAMID},
}
_HIGHER_ORDER = VTK_HIGHER_ORDER | {
    HEX: "01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0347 1256 0145 2367",
    WEDGE: "01 12 20 03 14 25 34 45 53 0143 1254 2035",
}
_SIDES = {
    **{LINE: "0 1", TRIANGLE: "01 12 20", QUAD: "01 12 23 30", TET: "013 123 032 021"},
    **{HEX: "0154 1265 2376 0473 0321 4567", WEDGE: "0143 1254 0352 021 345", PYRAMID: "014 124 234 043 0321"},
}


def read(path: Path) -> Draft:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"CDF\5":
        raise Unreadable("netCDF's CDF-5 variant is not read. Convert it with: nccopy -k nc4 OLD.exo NEW.exo")
    if magic.startswith(b"CDF"):
        return _read(_Classic(path))
    with open_hdf(path) as file:
        return _read(_Variables(file))


class _Variables:
    """_Variables gives the arrays of a netCDF-4 file by name."""

    def __init__(self, variables: Any) -> None:
        self._variables = variables

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> Array:
        return values(self._variables, name)

    def element_type(self, name: str) -> bytes | str:
        return self._variables[name].attrs["elem_type"]

    def numbers(self, name: str) -> Array:
        """Returns a variable's numbers, shifted to count from 0. An absent one is empty: such lists are not stored."""
        return integers(self[name]) - 1 if name in self else np.zeros(0, int)

    def sets(self, prefix: str) -> Iterator[tuple[int, str | None, int]]:
        """Yields the position (from 1), name and id of each block or set with this prefix, such as "eb" or "ns"."""
        tags = integers(self[f"{prefix}_prop1"]).tolist() if f"{prefix}_prop1" in self else []
        names = [name_of(row.tobytes()) for row in self[f"{prefix}_names"]] if f"{prefix}_names" in self else []
        for i, tag in enumerate(tags):
            yield i + 1, names[i] if i < len(names) else None, tag


class _Classic(_Variables):
    """A _Classic gives the arrays of a classic netCDF file by name."""

    def __init__(self, path: Path) -> None:
        from scipy.io import netcdf_file

        # From memory, where a wrong length in the header cannot allocate more than the file holds.
        super().__init__(netcdf_file(io.BytesIO(path.read_bytes()), mmap=False).variables)

    def __getitem__(self, name: str) -> Array:
        return self._variables[name].data

    def element_type(self, name: str) -> bytes | str:
        return getattr(self._variables[name], "elem_type", "")


def _read(file: _Variables) -> Draft:
    if "coord" not in file and "coordx" not in file:
        raise Unreadable("it has no coordinates, so it is no Exodus mesh.")
    axes = file["coord"] if "coord" in file else [file[f"coord{axis}"] for axis in "xyz" if f"coord{axis}" in file]
    draft = Draft(np.array(axes, float).T)
    types = []
    for i, name, tag in file.sets("eb"):
        elements = np.zeros(0, int)
        if f"connect{i}" in file:
            written = file.element_type(f"connect{i}")
            word = name_of(written.encode() if isinstance(written, str) else written).upper()
            if word[:3] not in _SHAPES:
                raise Unreadable(f'the element type "{word}" is not read. Mesh without polygons and polyhedra.')
            nodes = file.numbers(f"connect{i}")
            shape = _SHAPES[word[:3]]
            if word.startswith("SHE") and nodes.shape[1] in (2, 3):
                shape = LINE if len(axes) == 2 else TRIANGLE
            elements = draft.add(kind(shape, nodes.shape[1], _HIGHER_ORDER[shape]), nodes)
            types += [word] * bool(len(nodes))
        draft.add_group(elements, name, tag)
    if "el_blk_cnt_global" in file and draft.size < (whole := int(np.sum(file["el_blk_cnt_global"]))):
        raise Unreadable(f"it is one partition, with {draft.size:,} of {whole:,} elements. Join the files with epu.")
    for i, name, tag in file.sets("els"):
        _add_set(draft, "element set", file.numbers(f"elem_els{i}"), name, tag)
    _add_side_sets(file, draft, types)
    for i, name, tag in file.sets("ns"):
        draft.add_group(file.numbers(f"node_ns{i}"), name, tag, is_node_set=True)
    return draft


def _add_side_sets(file: _Variables, draft: Draft, types: list[str]) -> None:
    """Adds each side set as a group. A shell's first two sides are its faces, and its edges follow."""
    sets = [(name, tag, file.numbers(f"elem_ss{i}"), file.numbers(f"side_ss{i}")) for i, name, tag in file.sets("ss")]
    sizes = [len(block.nodes) for block in draft.blocks]
    is_shell = np.repeat(np.array(["SHELL" in word for word in types], bool), sizes)
    checked_indices(draft.size, joined([elements for _, _, elements, _ in sets]), "a side set lists an element")
    if draft.points.shape[1] == 3:
        # The specification makes a triangle in space a shell, but some programs number its edges from 1 all the same.
        is_triangle = np.repeat([bool(re.fullmatch(r"TRI(ANGLE)?\d*", word)) for word in types], sizes)
        used = joined([sides[is_triangle[elements]] for _, _, elements, sides in sets])
        if len(used) and (used.max() > 2 or used.min() == 2 or any(block.shape.dim == 3 for block in draft.blocks)):
            is_shell |= is_triangle
    facet_dim = max((block.shape.dim for block in draft.blocks), default=1) - 1
    for name, tag, elements, sides in sets:
        sides = sides - 2 * is_shell[elements]
        whole = is_shell[elements] & (sides < 0)
        members = joined([elements[whole], draft.add_sides(elements[~whole], sides[~whole], _SIDES)])
        _add_set(draft, "side set", members, name, tag, max(facet_dim, 0))


def _add_set(draft: Draft, set_type: str, members: Array, name: str | None, tag: int, dim: int | None = None) -> None:
    """Adds a set as a group. Sets and blocks are numbered apart, so a set yields its number and name to a block."""

    def dimensions(elements: Array) -> set[int]:
        return {block.shape.dim for block, _ in draft.by_block(elements)}

    alike = [group for group in draft.groups if group.tag == tag or name and group.name == name]
    rivals = [group for group in alike if dimensions(group.members) & dimensions(members)]
    if not rivals:
        draft.add_group(members, name, tag, dim)
        return
    if not name or any(group.name == name for group in rivals):
        name = f"{set_type} {name or tag}"
    draft.warn(f'{set_type} {tag} has the number or name of a block, and must be selected as "{name}".')
    draft.add_group(members, name, None if any(group.tag == tag for group in rivals) else tag, dim)
