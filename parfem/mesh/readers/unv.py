"""Reads I-DEAS universal files, as Salome and NX write them. Gmsh reads only the mesh: it drops or mixes up groups."""

import re
from pathlib import Path

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Draft, Unreadable
from parfem.mesh.readers.gmsh_library import LoadedMesh, started_gmsh
from parfem.mesh.readers.streams import file_bytes, name_of, parse_numbers, record_starts

_NODES = b"2411"
_ELEMENTS = b"2412"
_GROUPS = (b"2435", b"2452", b"2467", b"2477")  # datasets with four numbers for each member
_OLDER_GROUPS = (b"752", b"2417", b"2429", b"2430", b"2432")  # with two
_BEAMS = (11, 21, 22, 23, 24, 31, 32)  # types with a further line of three numbers
_NODE = 7  # the types of a group's members
_ELEMENT = 8


def read(path: Path) -> Draft:
    parts = re.split(rb"(?m)^ {1,4}-1[ \t]*$", re.sub(rb"\r\n?", b"\n", file_bytes(path)))
    if len(parts) % 2 == 0:
        raise ValueError("its last dataset has no end")
    datasets = []
    for part in parts[1::2]:
        heading, _, body = part.lstrip().partition(b"\n")
        datasets.append((heading.strip(), body))
    if not {_NODES, _ELEMENTS} <= {number for number, _ in datasets}:
        raise Unreadable("it lacks the datasets 2411 and 2412, so it holds no mesh that is read.")
    mesh_only = b"".join(
        b"    -1\n  %s\n%s    -1\n" % (number, body) for number, body in datasets if number in (_NODES, _ELEMENTS)
    )
    with started_gmsh(mesh_only, ".unv", "Reading a UNV file") as (gmsh, copy):
        gmsh.merge(str(copy))
        mesh = LoadedMesh(gmsh)
    count = sum(_element_count(parse_numbers(body, np.int64)) for number, body in datasets if number == _ELEMENTS)
    mesh.require_count(count, "Export it without pyramids, springs and masses, or as MED.")
    for number, body in datasets:
        if number in _GROUPS + _OLDER_GROUPS:
            _add_groups(mesh, body.splitlines(), 4 if number in _GROUPS else 2)
    if not mesh.draft.groups:
        mesh.add_properties(numbered=True)
    return mesh.draft


def _element_count(values: Array) -> int:
    """Returns the number of records (label, type, property, material, colour, number of nodes, ...)."""
    padded = np.concatenate([values, np.zeros(5, int)])
    return len(record_starts(6 + padded[5:] + 3 * np.isin(padded[1:-4], _BEAMS)))


def _add_groups(mesh: LoadedMesh, lines: list[bytes], width: int) -> None:
    """Adds the groups of a dataset that has `width` numbers for each member.

    Each group has a line that starts with its number and ends with its size, a line with its name, and members.
    """
    position = 0
    while position < len(lines):
        heading = parse_numbers(lines[position], np.int64).tolist()
        name = name_of(lines[position + 1])
        end = position + 2 + -(-max(heading[-1], 0) * width // 8)
        members = parse_numbers(b" ".join(lines[position + 2 : end]), np.int64).reshape(heading[-1], width)
        nodes, elements = (members[members[:, 0] == member_type, 1] for member_type in (_NODE, _ELEMENT))
        if len(elements):
            mesh.draft.add_group(mesh.elements[elements], name, heading[0])
        if len(nodes):
            found = mesh.nodes.find(nodes)  # Gmsh forgets the nodes that no element uses
            mesh.draft.add_group(found[found >= 0], name, heading[0], is_node_set=True)
        position = end
