"""The [[material]] table of a case file. Each law declares its own keys, in `parfem.materials`."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from parfem.case.expression import COORDINATES, Expression
from parfem.case.values import Place, Table, expression, key, keyword, listed, text
from parfem.errors import InputError, choices
from parfem.materials.catalogue import DEFAULT_LAW, LAWS, keys_of, law_named
from parfem.materials.elastic import ELASTIC_KEYS
from parfem.materials.keys import NOT_NEGATIVE, POSITIVE, Key

MAX_LISTED = 6  # terms or directions in one key
MAX_ENERGY_SIZE = 300
# Any material may have these.
_SHARED_KEYS = {
    "viscosity": dataclasses.replace(POSITIVE, is_optional=True),
    "density": dataclasses.replace(NOT_NEGATIVE, is_optional=True),
    "expansion": Key("number or three", is_optional=True),
    "axes": Key("directions", is_optional=True),
}
_FOR_DATA_SHEETS = ' The neo-Hookean law of rubber data sheets, Abaqus and CalculiX is law = "mooney-rivlin" with c10.'


@dataclass(frozen=True)
class EnergyFormula:
    """An EnergyFormula is the user's strain energy as a law takes it. Two are equal if they compute the same thing."""

    steps: str  # the tree in prefix notation, with the parameters written out
    expression: Expression = field(compare=False, repr=False)

    def __call__(self, **variables: Any) -> Any:
        from parfem.case import symbolic

        return symbolic.in_variables(self.expression, variables)


@dataclass(frozen=True, kw_only=True)
class MaterialTable(Table):
    """A MaterialTable is one [[material]]: its law, the cells that it covers, and its constants.

    `constants` has all other keys: Expressions, tuples of them, tuples of such tuples, words or EnergyFormulas.
    """

    name: str | None = key(text)
    law: str | None = key(keyword(*LAWS))
    on: tuple[str, ...] | None = key(listed(text))
    where: Expression | None = key(expression)
    constants: Mapping[str, Any] = field(default_factory=dict)

    @property
    def declared(self) -> dict[str, Key]:
        """Returns the keys that `constants` may have under this material's law."""
        return {**keys_of(self.law or DEFAULT_LAW), **_SHARED_KEYS}

    @classmethod
    def keys(cls) -> dict[str, Any]:
        """Returns the table's keys and those of all laws, so that one under a wrong heading can be told its place."""
        return {**dict.fromkeys(_laws_by_key(), key(text)), **dict.fromkeys(_SHARED_KEYS, key(text)), **super().keys()}

    @classmethod
    def read(cls, value: Any, at: Place) -> "MaterialTable":  # type: ignore[override]
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if not isinstance(value, dict):
            at.refuse(value, "one table of keys")
        written = {name: item for name, item in value.items() if name in _laws_by_key() or name in _SHARED_KEYS}
        table = super().read({name: item for name, item in value.items() if name not in written}, at)
        declared = table.declared
        for name in written:
            if name not in declared:
                raise InputError(_of_another_law(table, name, set(written) - set(_SHARED_KEYS)))
        for name, declaration in declared.items():
            if name not in written and declaration.default is not None:
                written[name] = declaration.default
            elif name not in written and not declaration.is_optional:
                hint = f" It must be {declaration.wanted}." if declaration.kind in ("word", "formula") else ""
                raise InputError(f'{at} lacks "{name}", which law = "{table.law}" requires.{hint}')
        constants = {name: _read(declared[name], item, at.at(name)) for name, item in written.items()}
        law_named(table.law or DEFAULT_LAW).check(constants, table.label)
        _check_directional(constants, table.label)
        return dataclasses.replace(table, given=frozenset(value), constants=constants)

    def check(self) -> None:
        self.at_most_one("on", "where")

    def as_data(self) -> dict[str, Any]:
        def plain(value: Any) -> Any:
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            value = value.expression if isinstance(value, EnergyFormula) else value
            return value.source if isinstance(value, Expression) else value

        values = {"name": self.name, **self.constants, "law": self.law, "on": self.on, "where": self.where}
        return {name: plain(value) for name, value in values.items() if value is not None}


def _laws_by_key() -> dict[str, list[str]]:
    laws = defaultdict(list)
    for law in LAWS:
        for name in keys_of(law):
            laws[name].append(law)
    return dict(laws)


def _of_another_law(table: MaterialTable, name: str, written: set[str]) -> str:
    """Returns the message about a key that the material's law lacks. It prefers the laws that have all its keys."""
    laws = _laws_by_key()[name]
    laws = [law for law in laws if written <= set(keys_of(law))] or laws
    law_names = " or ".join(f'"{law}"' for law in laws)
    own = f'law = "{table.law}"' if table.law else "a material without a law"
    is_neo_hookean = (table.law or "").startswith("neo-hookean")
    return (
        f"{table.label}.{name} belongs to law = {law_names}, not to {own}, whose keys are "
        f"{', '.join(keys_of(table.law or DEFAULT_LAW))}.{_FOR_DATA_SHEETS if is_neo_hookean else ''}"
    )


def _read(declaration: Key, value: Any, at: Place) -> Any:
    """Reads the value of a law's key, as the kind of its declaration requires."""
    is_list = isinstance(value, list | tuple)
    if is_list and len(value) > MAX_LISTED:
        at.refuse(f"{len(value)} of them", f"a list of at most {MAX_LISTED} values")
    match declaration.kind:
        case "word":
            word = keyword()(value, at)
            if word not in declaration.words:
                raise InputError(
                    f'{at} cannot be "{value}". It must be {declaration.wanted}. {choices(word, declaration.words)}'
                )
            return word
        case "formula":
            return _formula(declaration, value, at)
        case "directions":
            is_nested = is_list and any(isinstance(item, list | tuple) for item in value)
            return listed(_direction)(value, at) if is_nested else (_direction(value, at),)
        case "list":
            return listed(_constant)(value, at)
        case "number or three" if is_list:
            return listed(_constant)(value, at) if len(value) == 3 else at.refuse(value, "one number or three")
    return _constant(value, at)


def _constant(value: Any, at: Place) -> Expression:
    return _time_independent(expression(value, at))


def _time_independent(result: Expression) -> Expression:
    if result.uses_time:
        raise InputError(f"{result} cannot depend on time, which is for loads and prescribed motions.")
    return result


def _direction(value: Any, at: Place) -> tuple[Expression, ...]:
    if not isinstance(value, list | tuple) or len(value) not in (2, 3):
        at.refuse(value, "a direction such as [1, 0, 0]")
    return listed(_constant)(value, at)


def _formula(declaration: Key, value: Any, at: Place) -> EnergyFormula:
    """Reads a strain energy, which must use at least one of the declaration's variables."""
    if not isinstance(value, str):
        at.refuse(value, declaration.wanted)
    result = _time_independent(Expression(value, str(at), at.parameters, declaration.words))
    if not result.variables:
        at.refuse(value, declaration.wanted)
    if result.size > MAX_ENERGY_SIZE:
        raise InputError(f"{result} has more than {MAX_ENERGY_SIZE} numbers, names and operations. Simplify it.")

    class Spelling(dict[str, Any]):
        def __missing__(self, operation: str) -> Any:
            return lambda *arguments: f"{operation}({','.join(arguments)})"

    steps = result.interpret(Spelling(), repr, {name: name for name in (*COORDINATES, *declaration.words)})
    return EnergyFormula(steps, result)


def _check_directional(constants: Mapping[str, Any], label: str) -> None:
    """Refuses orthotropic constants that are incomplete, and axes that nothing uses."""
    lists = [name for name in ELASTIC_KEYS if name != "mu" and isinstance(constants.get(name), tuple)]
    if (lists or "shear" in constants) and len(lists) < 3:
        raise InputError(
            f"{label} must have young = [E1, E2, E3], poisson = [nu12, nu13, nu23] and shear = [G12, G13, G23] if it "
            "is orthotropic. If it is isotropic, give one young and one poisson, and no shear."
        )
    if "axes" in constants and not lists and not isinstance(constants.get("expansion"), tuple):
        raise InputError(
            f"{label}.axes is for orthotropic constants or three values of expansion, and this material has neither. "
            "The directions of a law's fibres go in fibres."
        )
    if len(constants.get("axes", ())) > 2:
        raise InputError(f"{label}.axes must be the material's first two directions. The third follows from them.")
