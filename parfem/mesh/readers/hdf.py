"""Opens HDF5 files, and checks their datasets, which may claim any size."""

from math import prod
from pathlib import Path
from typing import Any

import h5py

from parfem.arrays import Array
from parfem.mesh.readers.draft import Unreadable, reading
from parfem.mesh.readers.isolated import FIRST_SECONDS, allow_seconds

MAX_COMPRESSION = 1100  # deflate reaches 1032
_BLOCK = 2**22  # numbers


def open_hdf(path: Path) -> h5py.File:
    if not path.is_file():
        raise Unreadable(f"its data file {path} does not exist. Keep the two files together.")
    try:
        return h5py.File(path, "r", locking=False)  # many cluster file systems have no locks
    except (OSError, ValueError):  # this HDF5 is too old to choose, or the file is open already
        return h5py.File(path, "r")


def dataset(group: h5py.Group, name: str) -> h5py.Dataset:
    """Returns a dataset, after checking its type and size, and allows an isolated reader the time to read it."""
    found = group.get(name)
    if not isinstance(found, h5py.Dataset) or found.shape is None:
        raise ValueError(f"{Path(group.file.filename).name} has no dataset {name}")
    stored = min(found.id.get_storage_size(), group.file.id.get_filesize())
    # HDF5 itself does not compare them, and reads past the end of its buffer.
    most = 10**6 + MAX_COMPRESSION * stored if found.id.get_create_plist().get_nfilters() else stored
    announced = max(found.nbytes, prod(found.chunks or [0]) * found.dtype.itemsize if found.size else 0)
    if announced > most:
        raise ValueError(f"the dataset {name} announces {announced:,} bytes, but holds {stored:,}")
    if found.dtype.base.kind not in "iufS":
        raise ValueError(f"the dataset {name} does not hold numbers")
    allow_seconds(FIRST_SECONDS + min(group.file.id.get_filesize(), 10**12) / 200_000 + announced / 200_000)
    return found


def values(group: h5py.Group, name: str) -> Array:
    return dataset(group, name)[()]


def read_through(found: Any) -> None:
    """Reads a chunked dataset block by block, so that damage to its index or its compression shows now."""
    if isinstance(found, h5py.Dataset) and found.chunks and found.size:
        step = max(found.chunks[0], _BLOCK * len(found) // found.size)
        for start in range(0, len(found), step):
            found[start : start + step]


def try_datasets(label: Path, path: Path, names: tuple[str, ...]) -> None:
    """Raises an InputError that names `label` unless the file's datasets can be read."""
    with reading(label), open_hdf(path) as file:
        for name in names:
            read_through(dataset(file, name))
