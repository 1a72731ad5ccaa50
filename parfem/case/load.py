"""Loads a case from a file or a dict, with its parameters and overrides."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from unicodedata import normalize

from parfem.case.expression import MAX_DEPTH, RESERVED, Expression
from parfem.case.schema import Case
from parfem.case.text import read_toml
from parfem.case.tidy import LISTS, MAX_NESTING
from parfem.case.values import Place, canonical, expression
from parfem.errors import InputError, choices

CaseLike = str | os.PathLike[str] | Mapping[str, Any] | Case
MAX_PARAMETERS = 1000


def load_case(case: CaseLike, overrides: Mapping[str, Any] | None = None) -> Case:
    """Reads and checks a case: a path, a dict with the file's structure, or a case loaded before.

    `overrides` maps dotted keys, such as "material.0.poisson", to new values.
    """
    if isinstance(case, Case):
        data = case.source
        label = case.label
        folder = case.folder
    elif isinstance(case, Mapping):
        data = case
        label = "case"
        folder = Path.cwd()
    else:
        data = read_toml(Path(case))
        label = str(case)
        folder = Path(case).absolute().parent
    source = _normalised(data, Place(label))
    for path, value in (overrides or {}).items():
        _override(source, path, value, Place(label))
    at = Place(label, parameters=_Parameters(source.get("parameters", {}), Place(label, "parameters")))
    return dataclasses.replace(Case.read(source, at), folder=folder, source=source)


def _normalised(value: Any, at: Place) -> Any:
    """Returns a copy with canonical keys, plain containers, and a list wherever several tables may stand."""
    if at.path.count(".") > MAX_NESTING:
        raise InputError(f"{at} is nested more than {MAX_NESTING} deep.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [_normalised(item, at.at(i)) for i, item in enumerate(value)]
    if not isinstance(value, Mapping):
        return value
    table: dict[str, Any] = {}
    for written, item in value.items():
        name = _key(str(written), at)
        if name in table:
            raise InputError(f'{at} has "{written}" twice, spelt in two ways. Keep one.')
        table[name] = _normalised(item, at.at(name))
    return [table] if at.path.rpartition(".")[2] in LISTS else table


def _key(written: str, at: Place) -> str:
    # Parameters keep their letter case: formulas often use both r and R.
    return normalize("NFKC", written.strip()) if at.path == "parameters" else canonical(written)


def _override(source: dict[str, Any], path: str, value: Any, at: Place) -> None:
    """Sets the value at a dotted path in `source`, adding tables as needed. A list of one table needs no position."""
    node: Any = source
    steps = path.split(".")
    while steps:
        written = steps.pop(0)
        name: Any = _key(written, at)
        if isinstance(node, list) and not name.isdecimal() and len(node) == 1:
            steps.insert(0, name)
            name = written = "0"
        if isinstance(node, list):
            # As a key, -1 would lose its sign.
            if not written.strip().isdecimal() or len(name) > 9 or int(name) > len(node):
                raise InputError(f"Cannot set {path}: {at} is a list, so give a position from 0 to {len(node) - 1}.")
            name = int(name)
            if name == len(node):
                node.append({})
        elif not isinstance(node, dict):
            raise InputError(f"Cannot set {path}: {at} is a single value, not a table.")
        elif at.path == "parameters" and name not in node:
            alike = [known for known in node if known.lower() == name.lower()]
            if len(alike) != 1:
                raise InputError(f'Cannot set {path}: {at.file} has no parameter "{name}". {choices(name, node)}')
            name = alike[0]
        else:
            node.setdefault(name, [{}] if name in LISTS else {})
        at = at.at(name)
        if not steps:
            node[name] = _normalised(value, at)
        node = node[name]


class _Parameters(Mapping[str, Expression]):
    """_Parameters has the [parameters] table. Each is parsed on first use, so they may use each other in any order."""

    def __init__(self, written: Any, at: Place) -> None:
        if not isinstance(written, dict):
            at.refuse(written, "one table of names and values")
        if len(written) > MAX_PARAMETERS:
            raise InputError(f"{at} has more than {MAX_PARAMETERS} names, which is the limit.")
        for name in written:
            if not name.isidentifier() or name in RESERVED:
                raise InputError(
                    f'{at} cannot have the name "{name}": use letters, digits and _, and no built-in name.'
                )
        self._written = written
        self._at = dataclasses.replace(at, parameters=self)
        self._parsed: dict[str, Expression] = {}
        self._being_parsed: list[str] = []

    def __getitem__(self, name: str) -> Expression:
        if name in self._being_parsed:
            raise InputError(f"{self._at.at(name)} depends on itself: {' -> '.join([*self._being_parsed, name])}.")
        if name not in self._parsed:
            self._being_parsed.append(name)
            try:
                self._parsed[name] = expression(self._written[name], self._at.at(name))
            except RecursionError:
                raise InputError(
                    f"{self._at.at(self._being_parsed[0])} is nested more than {MAX_DEPTH} deep."
                ) from None
            self._being_parsed.pop()
        return self._parsed[name]

    def __contains__(self, name: object) -> bool:
        return name in self._written  # without parsing it

    def __iter__(self) -> Iterator[str]:
        return iter(self._written)

    def __len__(self) -> int:
        return len(self._written)
