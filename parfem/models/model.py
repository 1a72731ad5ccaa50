"""What every physical model offers to the analyses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from parfem.arrays import Array
from parfem.case.schema import Case, ModelTable
from parfem.case.values import Table
from parfem.errors import InputError
from parfem.fem.elements.element import Element
from parfem.fem.fields import Derived, Field
from parfem.fem.modal import ModalProblem
from parfem.fem.points import Points
from parfem.fem.solving import Solver
from parfem.fem.space import Function
from parfem.mesh.bodies import Bodies
from parfem.mesh.mesh import Mesh
from parfem.parallel.journal import warn


@dataclass(frozen=True, eq=False)
class Solution:
    """A Solution is a model's result on one mesh. Costly parts are functions, to be called by all ranks or none."""

    mesh: Mesh
    unknowns: dict[str, int]  # by name, and their "total"
    fields: dict[str, Field | Derived]
    compliance: float  # f . u, the work of the loads
    report: dict[str, Any]  # the "solver" table of the summary
    reactions: Callable[[], dict[str, Any]]
    errors: Callable[[], dict[str, Any]] | None = None
    # stress : C^-1 stress, (cells, points), for values of the field "stress"
    energy_density: Callable[[Points, Array], Array] | None = None
    cell_fields: dict[str, Array] = field(default_factory=dict)
    # The energy stored in each unit of undeformed volume, (cells, points, 1).
    stored_energy: Function | None = None
    spring_energy: float = 0.0  # stored in springs, outside the cells
    # The forces and moments that do not cancel among the loads and reactions, relative to the loads.
    balance: Callable[[], float] | None = None
    # For a model without a stress: its relative error in energy, from the element's order and the solver's accuracy.
    estimated_error: Callable[[int, float], float | None] | None = None
    # Further entries of the summary, such as "moments".
    tables: Callable[[], dict[str, Any]] = dict
    obstacles: Sequence[Callable[[Array], Array]] = ()  # for pictures: the signed distance of points from each
    state: Any = None  # what the model needs to find the modes about this solution


@dataclass(frozen=True, eq=False)
class Estimate:
    """An Estimate has each cell's error in the energy norm. The total is the root of the sum of their squares."""

    cells: Array
    guaranteed: bool = False  # whether the total is a proven upper bound


class Settings(dict[str, Any]):
    """These are the keys of [model] that a run uses, with their defaults filled in."""

    def __init__(self, table: ModelTable) -> None:
        super().__init__(type=table.type)
        self._table = table

    def use(self, key: str, default: Any) -> Any:
        """Returns a key's value or its default, and notes that the key is used."""
        value = getattr(self._table, key)
        self[key] = default if value is None else value
        return self[key]


class Model(ABC):
    """A Model binds a case to its unrefined mesh, and solves it on refinements.

    `self.mesh` is the unrefined mesh with the model's labels and groups, which its refinements inherit.
    """

    primary_name: str  # of the field that it solves for
    elements: dict[str, Element]  # by the name under which their unknowns are counted
    field_names: tuple[str, ...]  # of its solutions' fields, and "cell_" + name for each smoothed one
    material_defaults: dict[str, Any] = {}  # for keys of [[material]]
    has_multigrid = True
    direct_up_to = 0  # a number of unknowns, if a direct solve beats multigrid on more than small problems
    is_nonlinear = False  # if it is, even a direct solve starts from the coarser meshes
    can_buckle = False  # its solutions may be unstable equilibria
    has_estimate = False  # its solutions have the field "stress" and an energy density
    follows_curves = False  # or else its cells are straight

    def __init__(self, case: Case, mesh: Mesh, bodies: Bodies) -> None:
        self.case = case
        self.mesh = mesh
        self.bodies = bodies
        self.settings = Settings(case.model)

    def setting(self, key: str, default: Any) -> Any:
        return self.settings.use(key, default)

    @property
    def exact(self) -> Any:
        """Returns the solution that [exact] gives, or None. It is made on first use, since it needs SymPy."""
        return None

    def has_exact(self) -> bool:
        """Says whether the case has an [exact] table, and refuses one without the primary field."""
        table = self.case.exact
        if table.given and getattr(table, self.primary_name) is None:
            raise InputError(f"{table.label} must have {self.primary_name}.")
        return bool(table.given)

    def exact_part(self, part: str, label: str) -> Function:
        """Returns the attribute `part` of the exact solution, for the key `label` whose value is "exact"."""
        if self.exact is None:
            raise InputError(f'{label} = "exact" needs an [exact] table with {self.primary_name}.')
        return getattr(self.exact, part)

    @abstractmethod
    def solve(self, mesh: Mesh, solver: Solver) -> Solution:
        """Solves the case on `mesh`, which is a refinement of self.mesh. Collective."""

    def matrix_elements(self) -> list[Element]:
        """Returns the element of each block of the system matrix, the largest block first."""
        return list(self.elements.values())

    def advise(self, mesh: Mesh) -> None:  # noqa: B027
        """Warns if the method is known to mislead on this refinement."""

    def review(self, solution: Solution, reactions: dict[str, Any]) -> None:  # noqa: B027
        """Warns of what only the solution shows."""

    def check_modes(self) -> None:
        """Refuses the case's [modes] if the model cannot give them."""
        raise InputError(
            f'{self.case.model.label}.type = "{self.case.model.type}" has no [modes]. They are for solids, plates and '
            "beams."
        )

    def modal_problem(self, solution: Solution, iterative: bool, kind: str) -> ModalProblem:
        """Gives the problem of "vibration" or "buckling" about the solution. With `iterative`, it suits multigrid."""
        raise NotImplementedError

    def error_bound(self) -> Callable[[Solution, Solver], Estimate]:
        """Returns the function that computes the Prager-Synge estimate, or refuses a case that cannot have it."""
        raise InputError(
            f'{self.case.estimate.label}.method = "prager-synge" is for plane elasticity on triangles. Use "recovery".'
        )


def count_unknowns(**counts: int) -> dict[str, int]:
    return {**counts, "total": sum(counts.values())}


def warn_of_ignored(table: Table, used: Iterable[str], user: str) -> None:
    """Warns of each key in the table that is not among those `used`. `user` names what ignores it."""
    for name in sorted(table.given - set(used)):
        warn(f"{table.label}.{name} does not apply to {user}, and is ignored.")
