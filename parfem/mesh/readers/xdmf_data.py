"""XDMF's DataItems: arrays in the XML, in HDF5 or in a binary file, read only when and as far as they are needed."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from parfem.arrays import Array
from parfem.mesh.readers.draft import Unreadable
from parfem.mesh.readers.hdf import dataset, open_hdf
from parfem.mesh.readers.streams import beside, file_bytes, parse_numbers

MAX_REFERENCES = 20


class UnknownItem(Unreadable):
    """An UnknownItem says that a DataItem is of a type that is not read, such as a function of other items."""


@dataclass(frozen=True, eq=False)
class Data:
    """Data gives an array's numbers in rows of any width, whatever the shape in which they are stored."""

    stored: Any  # an array or an HDF5 dataset

    @property
    def size(self) -> int:
        return prod(self.stored.shape)

    @property
    def is_integer(self) -> bool:
        return self.stored.dtype.kind in "iu"

    def count(self, width: int) -> int:
        if self.size % width:
            raise ValueError(f"an array of {self.size:,} numbers should have {width} in each row")
        return self.size // width

    def rows(self, width: int, start: int = 0, stop: int | None = None) -> Array:
        """Returns the rows from `start` to `stop`, and reads only the stored rows that contain them."""
        stop = self.count(width) if stop is None else stop
        step = max(1, prod(self.stored.shape[1:]))
        first = start * width // step
        last = -(-stop * width // step)
        flat = np.asarray(self.stored[first:last]).ravel()[start * width - first * step :]
        return flat[: (stop - start) * width].reshape(-1, width)


def setting(element: Element, *names: str, default: str = "") -> str:
    """Returns the first of these XML attributes that is present, in lower case. XDMF's versions differ in names."""
    lowered = {key.lower(): value for key, value in element.attrib.items()}
    return next((lowered[name.lower()] for name in names if name.lower() in lowered), default).strip().lower()


class Document(ExitStack):
    """A Document is a parsed XDMF file. As a context manager, it keeps the HDF5 files open until it is left."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.root = ElementTree.fromstring(file_bytes(path).lstrip())
        self._folder = path.parent
        self._top = Element("top")
        self._top.append(self.root)
        self._files: dict[Path, Any] = {}
        self._known: dict[Any, Data] = {}

    def find(self, xpath: str) -> Element | None:
        return self._top.find("./" + re.sub(r"\s*=\s*", "=", xpath.strip().removeprefix("/")))

    def resolved(self, element: Element) -> Element:
        """Returns the element to which this one's chain of Reference attributes leads, or itself if it has none."""
        for _ in range(MAX_REFERENCES):
            reference = element.get("Reference")
            if reference is None:
                return element
            xpath = (element.text or "") if reference.upper() == "XML" else reference
            if (target := self.find(xpath)) is None:
                raise ValueError(f"the reference {xpath.strip()} leads nowhere")
            element = target
        raise Unreadable(f"its references are nested more than {MAX_REFERENCES} deep, or in a circle.")

    def items(self, parent: Element) -> list[Data]:
        found = [self._data(self.resolved(item)) for item in parent.findall("DataItem")]
        if not found:
            raise ValueError(f"a {parent.tag} has no DataItem")
        return found

    def _data(self, item: Element) -> Data:
        key = (setting(item, "Format"), item.text.strip()) if setting(item, "Format") == "hdf" and item.text else item
        if key not in self._known:
            self._known[key] = Data(self._stored(item))
        data = self._known[key]
        announced = _dimensions(item)
        if announced and prod(announced) != data.size:
            raise ValueError(f"a DataItem announces {prod(announced):,} numbers, but holds {data.size:,}")
        return data

    def _stored(self, item: Element, may_select: bool = True) -> Any:
        """Returns a DataItem's numbers: an array, or an HDF5 dataset that is not yet read."""
        item_type = setting(item, "ItemType", default="uniform")
        data_format = setting(item, "Format", default="xml")
        text = (item.text or "").strip()
        number_type = setting(item, "NumberType", "DataType", default="float")
        if item_type == "hyperslab" and may_select:
            selection, source = (self._stored(self.resolved(child), False) for child in item.findall("DataItem"))
            return _selected(source, np.reshape(selection[...], (3, -1)))
        if item_type != "uniform":
            raise UnknownItem(
                f'DataItems of the type "{item_type}" are not read. Save it again from ParaView or meshio.'
            )
        if data_format == "xml":
            values = parse_numbers(text.encode(), float if number_type == "float" else np.int64)
            return values.reshape(_dimensions(item)) if prod(_dimensions(item)) == len(values) > 1 else values
        if data_format == "binary":
            order = ">" if setting(item, "Endian") == "big" else "<"
            size = 1 if "char" in number_type else int(setting(item, "Precision", default="4"))
            dtype = np.dtype(f"{order}{'i' if number_type == 'char' else number_type[0]}{size}")
            data = self._file(text).read_bytes()
            shape = _dimensions(item)
            return np.frombuffer(data, dtype, prod(shape), int(item.get("Seek", 0))).reshape(shape)
        location, _, selection = text.partition("|")
        name, _, inner = location.rpartition(":/") if ":/" in location else location.rpartition(":")
        path = self._file(name.strip())
        if path not in self._files:
            self._files[path] = self.enter_context(open_hdf(path))
        found = dataset(self._files[path], inner.strip())
        return _selected(found, np.array([part.split() for part in selection.split(":")[:3]])) if selection else found

    def _file(self, written: str) -> Path:
        """Returns the path of a data file. Programs write it as they were given it, so it may lie beside this one."""
        for name in (written, re.split(r"[/\\]", written)[-1]):
            if beside(self._folder, name).is_file():
                return beside(self._folder, name)
        raise Unreadable(f'its data file "{written[:200]}" does not exist. Keep the two files together.')


def _dimensions(item: Element) -> list[int]:
    return [int(word) for word in setting(item, "Dimensions").split()]


def _selected(stored: Any, selection: Array) -> Array:
    """Returns a hyperslab of the data. The three rows of `selection` are its starts, strides and counts."""
    starts, strides, counts = selection.astype(np.int64).tolist()
    return stored[tuple(slice(a, a + s * n, s) for a, s, n in zip(starts, strides, counts, strict=True))]
