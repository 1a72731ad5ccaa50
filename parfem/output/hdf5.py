"""Writes distributed arrays into one HDF5 file."""

import errno
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.output.files import FORMAT, Drafts, writing
from parfem.parallel.collective import together
from parfem.parallel.runtime import Comm
from parfem.version import __version__

Shapes = dict[str, tuple[int, ...]]
_METADATA_BYTES = 4096  # a bound, for the file and for each dataset


def write_arrays(files: Drafts, name: str, arrays: dict[str, Array]) -> Shapes:
    """Collective. Each dataset is the ranks' rows one after another. Returns the shapes of the datasets."""
    import h5py

    comm, path = files.comm, files.path(name)
    counts = np.array(comm.allgather([len(rows) for rows in arrays.values()]))
    starts = dict(zip(arrays, counts[: comm.rank].sum(axis=0).tolist(), strict=True))
    shapes = {key: (int(count), *arrays[key].shape[1:]) for key, count in zip(arrays, counts.sum(axis=0), strict=True)}

    def fill(file: Any) -> None:
        for key, rows in arrays.items():
            if len(rows):
                file[key][starts[key] : starts[key] + len(rows)] = rows

    with together(comm), writing(files.folder / name):
        if comm.rank == 0:
            _lay_out(path, shapes, {key: rows.dtype for key, rows in arrays.items()})
    if comm.size > 1 and has_parallel_hdf5():
        with _reported(comm, files.folder / name), h5py.File(path, "r+", driver="mpio", comm=comm) as file:
            fill(file)
    else:
        for turn in range(comm.size):
            with _reported(comm, files.folder / name):
                if turn == comm.rank:
                    with h5py.File(path, "r+", locking=False) as file:
                        fill(file)
    return shapes


def has_parallel_hdf5() -> bool:
    import h5py

    return bool(h5py.get_config().mpi)


@contextmanager
def _reported(comm: Comm, path: Path) -> Iterator[None]:
    with together(comm), writing(path):
        try:
            yield
        except RuntimeError as error:  # how h5py reports a write that fails when the file is closed
            raise OSError(str(error)) from None


def _lay_out(path: Path, shapes: Shapes, types: dict[str, Any]) -> None:
    """Makes the file with all its space reserved: HDF5 hangs or crashes if the disk fills up under it."""
    import h5py

    size = _METADATA_BYTES + sum(_METADATA_BYTES + prod(shapes[key]) * types[key].itemsize for key in shapes)
    empty = io.BytesIO()
    with h5py.File(empty, "w") as file:
        file.attrs.update(format=FORMAT, version=np.bytes_(__version__))
    with path.open("wb") as raw:
        _reserve(raw.fileno(), size)
        raw.write(empty.getvalue())
    with h5py.File(path, "r+", locking=False) as file:
        for key, shape in shapes.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            file.create_dataset(key, shape, types[key], dcpl=early, track_times=False)


def _reserve(descriptor: int, size: int) -> None:
    disk = os.fstatvfs(descriptor)
    if disk.f_blocks and size > disk.f_bfree * disk.f_frsize:
        raise OSError(errno.ENOSPC, "")
    try:
        os.posix_fallocate(descriptor, 0, size)
    except AttributeError:  # macOS
        pass
    except OSError as error:
        if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
            raise
