"""Declares every table and key of a case file. What depends on the mesh or the model is checked there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from parfem.case.expression import Expression
from parfem.case.material import MaterialTable
from parfem.case.values import (
    Exact,
    Place,
    Table,
    bounded,
    expression,
    flag,
    key,
    keyword,
    listed,
    number,
    or_exact,
    positive,
    text,
    whole,
)
from parfem.errors import InputError

Point = tuple[float, ...]
Vector = tuple[Expression, ...]
point = listed(number)
vector = listed(expression)
names = listed(text)
MAX_LINE_POINTS = 100_000
MAX_MODES = 500
_OTHER_WORDS = {"fixed": "clamped", "slip": "symmetry"}


@dataclass(frozen=True, kw_only=True)
class CurveTable(Table):
    """A [[mesh.curve]] declares that groups lie on a circle, sphere or cylinder."""

    on: tuple[str, ...] = key(names, required=True)
    center: Point = key(point, required=True)
    radius: float = key(positive, required=True)
    axis: Point | None = key(point)


@dataclass(frozen=True, kw_only=True)
class MeshTable(Table):
    """The [mesh] table names a file or a built-in shape, and says how often to refine it."""

    file: str | None = key(text)
    size: float | None = key(positive)
    shape: str | None = key(keyword("interval", "rectangle", "quadrilateral", "box", "grid"))
    corners: tuple[Point, ...] | None = key(listed(point))
    divisions: tuple[int, ...] | None = key(listed(whole(1)))
    x: Point | None = key(point)
    y: Point | None = key(point)
    z: Point | None = key(point)
    remove: Expression | None = key(expression)
    cell: str | None = key(keyword("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"))
    diagonal: str | None = key(keyword("right", "left", "crossed", "alternating"))
    map: Vector | None = key(vector)
    refine: int = key(whole(0), 0)
    curve: tuple[CurveTable, ...] = key(listed(CurveTable.read, may_be_empty=True), ())

    def check(self) -> None:
        self.at_most_one("file", "shape")
        if self.file is None and self.shape is None:
            raise InputError(f'{self.label} needs file = "part.msh" or a shape, such as shape = "rectangle".')

    def moves(self, dim: int) -> Vector:
        """Returns the expressions of `map`, if any, and checks that there is one for each of `dim` coordinates."""
        if self.map is not None and len(self.map) != dim:
            raise InputError(f"{self.label}.map must be {dim} expressions, one for each coordinate.")
        return self.map or ()


@dataclass(frozen=True, kw_only=True)
class ModelTable(Table):
    """The [model] table chooses the equations and the element."""

    type: str = key(keyword(), required=True)
    element: str | None = key(keyword())
    plane: str | None = key(keyword("strain", "stress", "axisymmetric"))
    formulation: str | None = key(keyword("mixed", "penalty", "helmholtz"))
    conforming: str | None = key(keyword("x", "y"))
    viscous: str | None = key(keyword("symmetric", "gradient"))
    constraint: str | None = key(keyword("div", "rot"))
    penalty: float | None = key(bounded("0 or more", lambda value: value >= 0))
    steps: int | None = key(whole(1))
    thickness: float | None = key(positive)
    width: float | None = key(positive)
    shear_factor: float | None = key(positive)
    foundation: Expression | None = key(expression)


def _support(value: Any, at: Place) -> str:
    word = keyword("clamped", "simple", "soft", "symmetry", "free", *_OTHER_WORDS)(value, at)
    return str(_OTHER_WORDS.get(word, word))


def _total_load(value: Any, at: Place) -> Expression:
    """Reads a total force, which may vary in time but not in space. A constant is kept as a number, for the summary."""
    result = expression(value, at)
    constant = result.constant()
    return result if result.uses_time else Expression(constant, result.label)


@dataclass(frozen=True, kw_only=True)
class BoundaryTable(Table):
    """A [[boundary]] selects part of the mesh, and gives its boundary conditions."""

    name: str | None = key(text)
    on: tuple[str, ...] | None = key(names)
    where: Expression | None = key(expression)
    at: Point | None = key(point)
    displacement: Vector | Exact | None = key(or_exact(vector))
    velocity: Vector | Exact | None = key(or_exact(vector))
    ux: Expression | Exact | None = key(or_exact(expression))
    uy: Expression | Exact | None = key(or_exact(expression))
    uz: Expression | Exact | None = key(or_exact(expression))
    traction: Vector | Exact | None = key(or_exact(vector))
    pressure: Expression | None = key(expression)
    force: Vector | None = key(listed(_total_load))
    support: str | None = key(_support)
    spring: Vector | None = key(vector)
    rigid: Point | None = key(point)
    rotation: Vector | None = key(vector)
    rx: Expression | None = key(expression)
    ry: Expression | None = key(expression)
    rz: Expression | None = key(expression)
    moment: Vector | None = key(vector)

    def check(self) -> None:
        for component in ("rx", "ry", "rz"):
            self.at_most_one("rotation", component)
        if self.rigid is None and (turning := self.given & {"rotation", "rx", "ry", "rz", "moment"}):
            raise InputError(
                f"{self.label}.{min(turning)} acts on a rigid boundary. Give its reference point as rigid."
            )
        self.at_most_one("on", "where", "at")
        for component in ("ux", "uy", "uz"):
            self.at_most_one("displacement", "velocity", "support", component)
        if not self.given & {"on", "where", "at"}:
            raise InputError(f'{self.label} must say where it acts: on = "group", where = "condition" or at = [x, y].')
        if not self.given - {"on", "where", "at", "name"}:
            raise InputError(f"{self.label} must say what acts there, such as a displacement, traction or support.")


@dataclass(frozen=True, kw_only=True)
class PeriodicTable(Table):
    """A [[periodic]] constrains u on its second group to be u on its first, plus `jump`."""

    name: str | None = key(text)
    on: tuple[str, ...] = key(names, required=True)
    jump: Vector | None = key(vector)

    def check(self) -> None:
        if len(self.on) != 2:
            raise InputError(f'{self.label}.on must name two groups, such as ["left", "right"].')


@dataclass(frozen=True, kw_only=True)
class ObstacleTable(Table):
    """An [[obstacle]] is a rigid plane, circle, sphere or cylinder for contact."""

    name: str | None = key(text)
    on: tuple[str, ...] | None = key(names)
    point: Point | None = key(listed(number))
    normal: Point | None = key(listed(number))
    center: Point | None = key(listed(number))
    radius: float | None = key(positive)
    axis: Point | None = key(listed(number))
    inside: bool | None = key(flag)
    displacement: Vector | None = key(vector)

    def check(self) -> None:
        for plane_key in ("point", "normal"):
            for round_key in ("center", "radius", "axis", "inside"):
                self.at_most_one(plane_key, round_key)
        if not (self.given >= {"point", "normal"} or self.given >= {"center", "radius"}):
            raise InputError(f"{self.label} must have point and normal, or else center and radius.")


@dataclass(frozen=True, kw_only=True)
class LoadTable(Table):
    """The [load] table has the loads that act throughout the body."""

    body: Vector | Exact | None = key(or_exact(vector))
    gravity: Vector | None = key(vector)
    transverse: Expression | Exact | None = key(or_exact(expression))
    temperature: Expression | None = key(expression)
    membrane: Vector | None = key(vector)


@dataclass(frozen=True, kw_only=True)
class ExactTable(Table):
    """The [exact] table gives an exact solution, for errors and for the data written as "exact"."""

    displacement: Vector | None = key(vector)
    velocity: Vector | None = key(vector)
    pressure: Expression | None = key(expression)
    deflection: Expression | None = key(expression)
    rotation: Vector | None = key(vector)


@dataclass(frozen=True, kw_only=True)
class ProbeTable(Table):
    """A [[probe]] is a point at which the fields are reported."""

    name: str = key(text, required=True)
    at: Point = key(point, required=True)


@dataclass(frozen=True, kw_only=True)
class LineTable(Table):
    """A [[line]] is a segment along which the fields are sampled."""

    name: str = key(text, required=True)
    from_: Point = key(point, required=True)
    to: Point = key(point, required=True)
    points: int = key(whole(2, MAX_LINE_POINTS), 101)


@dataclass(frozen=True, kw_only=True)
class ModesTable(Table):
    """The [modes] table asks for vibration or buckling modes."""

    count: int = key(whole(1, MAX_MODES), 6)
    kind: str = key(keyword("vibration", "buckling"), "vibration")
    preload: bool | None = key(flag)


@dataclass(frozen=True, kw_only=True)
class SolverTable(Table):
    """The [solver] table chooses the linear solver and when it stops."""

    method: str = key(keyword("auto", "direct", "multigrid"), "auto")
    tolerance: float = key(bounded("between 0 and 1", lambda value: 0 < value < 1), 1e-6)
    max_iterations: int = key(whole(1), 500)


@dataclass(frozen=True, kw_only=True)
class EstimateTable(Table):
    """The [estimate] table chooses the error estimator."""

    method: str | None = key(keyword("recovery", "prager-synge"))


@dataclass(frozen=True, kw_only=True)
class OutputTable(Table):
    """The [output] table chooses the fields that are written, their order, and the picture."""

    fields: tuple[str, ...] | None = key(listed(keyword()))
    order: int | None = key(whole(1, 2))
    picture: str | None = key(keyword())


@dataclass(frozen=True, kw_only=True)
class Case(Table):
    """A checked case. Its attributes are private: pass it to parfem.solve and its like."""

    title: str | None = key(text)
    parameters: Mapping[str, Expression] | None = key(lambda value, at: dict(at.parameters))
    mesh: MeshTable = key(MeshTable.read, required=True)
    model: ModelTable = key(ModelTable.read, required=True)
    material: tuple[MaterialTable, ...] = key(listed(MaterialTable.read), required=True)
    boundary: tuple[BoundaryTable, ...] = key(listed(BoundaryTable.read, may_be_empty=True), ())
    periodic: tuple[PeriodicTable, ...] = key(listed(PeriodicTable.read, may_be_empty=True), ())
    obstacle: tuple[ObstacleTable, ...] = key(listed(ObstacleTable.read, may_be_empty=True), ())
    load: LoadTable = key(LoadTable.read, LoadTable())
    exact: ExactTable = key(ExactTable.read, ExactTable())
    probe: tuple[ProbeTable, ...] = key(listed(ProbeTable.read, may_be_empty=True), ())
    line: tuple[LineTable, ...] = key(listed(LineTable.read, may_be_empty=True), ())
    modes: ModesTable | None = key(ModesTable.read)
    solver: SolverTable = key(SolverTable.read, SolverTable())
    estimate: EstimateTable = key(EstimateTable.read, EstimateTable())
    output: OutputTable = key(OutputTable.read, OutputTable())
    folder: Path = Path()  # what mesh.file is relative to
    source: Mapping[str, Any] = field(default_factory=dict)  # as written, so that overrides can be applied later

    def check(self) -> None:
        for kind, tables in (("probe", self.probe), ("line", self.line)):
            seen = set()
            for table in tables:
                if table.name in seen:
                    raise InputError(f'{table.label} repeats the name "{table.name}". Give each {kind} its own.')
                seen.add(table.name)
