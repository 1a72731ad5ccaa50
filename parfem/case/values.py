"""Readers that turn TOML values into typed ones. Each takes the value and the place where it stands."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, Literal, NoReturn, TypeVar
from unicodedata import normalize

from parfem.case.expression import Expression
from parfem.errors import InputError, choices

T = TypeVar("T")
Exact = Literal["exact"]
EXACT: Exact = "exact"


@dataclasses.dataclass(frozen=True)
class Place:
    """A Place says where a value stands in a case file, and has the parameters that its expression may use."""

    file: str
    path: str = ""
    parameters: Mapping[str, Expression] = dataclasses.field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.file}: {self.path}" if self.path else self.file

    def at(self, key: str | int) -> "Place":
        return dataclasses.replace(self, path=f"{self.path}.{key}" if self.path else str(key))

    def refuse(self, value: Any, wanted: str) -> NoReturn:
        is_huge = isinstance(value, int) and abs(value) > 1e308  # Python refuses to print some of these
        shown = f'"{value}"' if isinstance(value, str) else "one so large" if is_huge else str(value)
        raise InputError(f"{self} must be {wanted}, not {shown[:200]}.")


Reader = Callable[[Any, Place], Any]


def canonical(word: str) -> str:
    """Returns the standard spelling of a key or keyword, which ignores case and treats -, _ and a space alike."""
    return "_".join(re.sub(r"[-_‐–—−]", " ", normalize("NFKC", word).lower()).split())


def text(value: Any, at: Place) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        at.refuse(value, "text in quotes")
    return str(value)


def keyword(*valid: str) -> Reader:
    """Returns a reader of one of these words, or of any word if none are given."""

    def read(value: Any, at: Place) -> str:
        word = canonical(text(value, at)).replace("_", "-")
        if valid and word not in valid:
            raise InputError(f'{at} cannot be "{value}". {choices(word, valid)}')
        return word

    return read


def expression(value: Any, at: Place) -> Expression:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        at.refuse(value, "a number or an expression in quotes")
    if not isinstance(value, str) and not abs(value) < 1e308:
        at.refuse(value, "a finite number")
    result = Expression(value, str(at), at.parameters)
    if not result.coordinates:
        result.constant()
    return result


def number(value: Any, at: Place) -> float:
    return expression(value, at).constant()


def bounded(wanted: str, is_valid: Callable[[float], bool]) -> Reader:
    """Returns a reader of a number that must pass `is_valid`. `wanted` describes such numbers in the error."""

    def read(value: Any, at: Place) -> float:
        result = number(value, at)
        return result if is_valid(result) else at.refuse(value, wanted)

    return read


positive = bounded("greater than 0", lambda value: value > 0)


def flag(value: Any, at: Place) -> bool:
    return value if isinstance(value, bool) else keyword("true", "false")(value, at) == "true"


def whole(least: int, most: int = 10**9) -> Reader:
    wanted = f"a whole number from {least} to {'10^9' if most == 10**9 else f'{most:,}'}"
    check = bounded(wanted, lambda n: least <= n <= most and n == math.floor(n))
    return lambda value, at: int(check(value, at))


def listed(read: Reader, may_be_empty: bool = False) -> Reader:
    """Returns a reader of a list of values, as a tuple. A single value means a list of one."""

    def read_all(value: Any, at: Place) -> tuple[Any, ...]:
        if not isinstance(value, list | tuple):
            return (read(value, at),)
        if not (value or may_be_empty):
            at.refuse(value, "a list with something in it")
        return tuple(read(item, at.at(i)) for i, item in enumerate(value))

    return read_all


def or_exact(read: Reader) -> Reader:
    return lambda value, at: EXACT if isinstance(value, str) and canonical(value) == EXACT else read(value, at)


def key(read: Reader, default: Any = None, *, required: bool = False) -> Any:
    """Declares a key of a Table."""
    metadata = {"read": read}
    return dataclasses.field(metadata=metadata) if required else dataclasses.field(default=default, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Table:
    """A Table is one table of the case file. `label` says where it stands, and `given` which keys the user wrote."""

    label: str = ""
    given: frozenset[str] = frozenset()

    @classmethod
    def keys(cls) -> dict[str, dataclasses.Field[Any]]:
        return {field.name.rstrip("_"): field for field in dataclasses.fields(cls) if "read" in field.metadata}

    @classmethod
    def read(cls: type[T], value: Any, at: Place) -> T:
        """Reads and checks a table, and refuses keys that are unknown or missing."""
        assert issubclass(cls, Table)
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, dict):
            at.refuse(value, "one table of keys")
        keys = cls.keys()
        for name in value:
            if name not in keys:
                raise InputError(f'{at} has the unknown key "{name}". {_home_of(name)}{choices(name, keys)}')
        for name, field in keys.items():
            if name not in value and field.default is dataclasses.MISSING:
                raise InputError(f'{at} lacks "{name}", which is required.')
        values = {keys[name].name: keys[name].metadata["read"](item, at.at(name)) for name, item in value.items()}
        table = cls(label=str(at), given=frozenset(value), **values)
        table.check()
        return table

    def check(self) -> None:
        """Refuses keys that do not go together."""

    def at_most_one(self, *names: str) -> None:
        present = [name for name in names if name in self.given]
        if len(present) > 1:
            raise InputError(f"{self.label} has both {present[0]} and {present[1]}. Keep one of them.")

    def as_data(self) -> dict[str, Any]:
        """Returns the table as plain values, with the defaults filled in."""

        def plain(value: Any) -> Any:
            if isinstance(value, Table):
                return value.as_data()
            if isinstance(value, Mapping):
                return {name: plain(item) for name, item in value.items()}
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            return value.source if isinstance(value, Expression) else value

        values = {name: plain(getattr(self, field.name)) for name, field in self.keys().items()}
        return {name: value for name, value in values.items() if value not in (None, [], {})}


def _home_of(name: str) -> str:
    """Returns a sentence that says which tables have this key, or "" if none has."""
    # A key under the wrong heading is a common slip, since a heading applies until the next one.
    tables = {table.__name__.removesuffix("Table").lower(): table.keys() for table in Table.__subclasses__()}
    homes = [
        "at the top of the file" if home == "case" else f"in [{home}]".replace("curve", "mesh.curve")
        for home in tables
        if name in tables[home]
    ]
    return f"It belongs {' or '.join(homes)}. " if homes else ""
