"""Writes distributed arrays into one HDF5 file, from all ranks at once.

Rank 0 has HDF5 lay the file out in memory, with each dataset in one block. Every rank then writes its rows at their
offset with plain system calls. That needs neither a parallel build of HDF5 nor MPI-IO, which limit the size of a write
and the form of a path, and which hang or crash when the disk fills up.
"""

import errno
import fcntl
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from parfem.arrays import Array
from parfem.output.files import FORMAT, Drafts, writing
from parfem.parallel.collective import on_root, preceding, together, total
from parfem.version import __version__

Shapes = dict[str, tuple[int, ...]]
_BYTES_PER_CALL = 2**30  # macOS refuses a write of 2 GiB, and Linux cuts it short


def write_arrays(files: Drafts, name: str, arrays: dict[str, Array]) -> Shapes:
    """Writes each array as a dataset of the ranks' rows, one after another. Returns their shapes. Collective."""
    comm = files.comm
    path = files.path(name)
    counts = [len(rows) for rows in arrays.values()]
    starts = preceding(comm, counts).tolist() if arrays else []
    lengths = total(comm, counts).tolist() if arrays else []
    shapes = {key: (length, *rows.shape[1:]) for (key, rows), length in zip(arrays.items(), lengths, strict=True)}

    def create() -> dict[str, int]:
        with writing(files.folder / name):
            return _lay_out(path, shapes, {key: rows.dtype for key, rows in arrays.items()})

    offsets = on_root(comm, create)
    with together(comm), writing(files.folder / name):
        if any(counts):
            with open(path, "r+b", buffering=0) as file:
                for (key, rows), start in zip(arrays.items(), starts, strict=True):
                    if rows.size:
                        data = np.ascontiguousarray(rows).reshape(-1).view(np.uint8).data
                        offset = offsets[key] + start * prod(rows.shape[1:]) * rows.itemsize
                        with _range_locked(file.fileno(), offset, len(data)):
                            _write_at(file.fileno(), offset, data)
    return shapes


class _SparseFile(io.RawIOBase):
    """A file in memory that holds only the pieces that were written to it."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = 0
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self.size}[whence]
        return self._position

    def write(self, data: Any) -> int:
        piece = bytes(data)
        self.pieces.append((self._position, piece))
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def readinto(self, buffer: Any) -> int:
        found = bytearray(len(buffer))
        for offset, piece in self.pieces:
            start = max(offset, self._position)
            end = min(offset + len(piece), self._position + len(found))
            if start < end:
                found[start - self._position : end - self._position] = piece[start - offset : end - offset]
        memoryview(buffer).cast("B")[:] = found
        self._position += len(found)
        return len(found)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def _lay_out(path: Path, shapes: Shapes, types: dict[str, Any]) -> dict[str, int]:
    """Makes the file with everything but the datasets' values. Returns the offset of each dataset in bytes."""
    import h5py

    image = _SparseFile()
    offsets = {}
    with h5py.File(image, "w") as file:
        file.attrs.update(format=FORMAT, version=np.bytes_(__version__))
        for key, shape in shapes.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            early.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            offsets[key] = file.create_dataset(key, shape, types[key], dcpl=early, track_times=False).id.get_offset()
    with open(path, "wb", buffering=0) as raw:
        disk = os.fstatvfs(raw.fileno())
        if disk.f_blocks and image.size > disk.f_bfree * disk.f_frsize:
            raise OSError(errno.ENOSPC, "")
        for offset, piece in image.pieces:
            _write_at(raw.fileno(), offset, memoryview(piece))
        raw.truncate(image.size)
    return offsets


def _write_at(descriptor: int, offset: int, data: memoryview) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(descriptor, data[done : done + _BYTES_PER_CALL], offset + done)


@contextmanager
def _range_locked(descriptor: int, offset: int, length: int) -> Iterator[None]:
    """Locks a range of bytes, since an NFS client may otherwise write back whole pages and undo a neighbour's rows.

    The ranks' ranges never overlap, so nobody waits. File systems that have no locks keep their clients coherent.
    """
    with suppress(OSError):
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, length, offset)
    yield
    with suppress(OSError):
        fcntl.lockf(descriptor, fcntl.LOCK_UN, length, offset)
