"""The preconditioner of every iteration: a multigrid cycle, which sits inside a field split if there is a pressure."""

from typing import Any

from parfem.fem.assembly import assemble
from parfem.fem.constraints import Constraints
from parfem.fem.plate_problems import PlateProblem
from parfem.fem.problem import Problem, Stiffness
from parfem.fem.reference_points import with_rigid_boundaries_fixed
from parfem.parallel.runtime import PETSc
from parfem.solvers.bordered import Extensions, border_preconditioner
from parfem.solvers.interfaces import follow_with_band_solve
from parfem.solvers.lubrication import Linear, Lubrication
from parfem.solvers.multigrid import Hierarchy
from parfem.solvers.options import given
from parfem.solvers.plates import configure_plate_cycle
from parfem.solvers.system import System


class Multigrid:
    """Multigrid keeps a preconditioner's levels from one mesh or Newton step to the next. Calls are collective."""

    def __init__(self) -> None:
        self.hierarchy = Hierarchy()
        self._schur_hierarchy = Hierarchy()  # for a Schur complement that is more than a mass matrix
        self._lubrication = Lubrication()
        self._extensions = Extensions()  # of the free motions of rigid boundaries

    def add_mesh(self, problem: Problem, system: System | None = None) -> None:
        """Adds the linear elements on the problem's mesh. If the problem uses those, `system` has their matrix."""
        if isinstance(problem, PlateProblem):  # it makes its levels from one mesh
            return
        self._extensions.carry_to(problem.stiffness.space)
        if problem.linear is not None:
            self.hierarchy.add(with_rigid_boundaries_fixed(problem.linear()))
        else:
            self.hierarchy.add(with_rigid_boundaries_fixed(problem.stiffness), system.stiffness if system else None)
        if problem.multiplier is not None and problem.multiplier.linear is not None:
            linear = problem.multiplier.linear()
            self._schur_hierarchy.add(linear, assemble(linear.form))

    def update(self, problem: Problem) -> None:
        """Replaces the form on the latest mesh by the problem's, such as a new tangent."""
        self.hierarchy.replace_top(
            with_rigid_boundaries_fixed(problem.linear() if problem.linear else problem.stiffness)
        )

    def for_another_form(self, problem: Problem, system: System) -> "Multigrid":
        """Gives a separate preconditioner for the problem. It shares our meshes if the problem is on the latest."""
        other = Multigrid()
        top = self.hierarchy.levels[-1].stiffness.space if self.hierarchy.levels else None
        is_same_mesh = top is not None and top.mesh.cells is problem.stiffness.space.mesh.cells
        if is_same_mesh and not self._schur_hierarchy.levels:
            other.hierarchy.levels = list(self.hierarchy.levels)
            other.update(problem)
        else:
            other.add_mesh(problem, system)
        return other

    def install(self, ksp: PETSc.KSP, system: System) -> None:
        """Gives the KSP its matrix and its preconditioner, and then lets the user's options change them."""
        self._install_inner(ksp, system)
        if system.bordered is not None:
            border_preconditioner(ksp, system.bordered, self._extensions)

    def _install_inner(self, ksp: PETSc.KSP, system: System) -> None:
        """Sets up the preconditioner of the matrix without its border, unless the user's options choose another."""
        if given((ksp.getOptionsPrefix() or "") + "pc_type") not in (None, "fieldsplit" if system.is_mixed else "mg"):
            ksp.setOperators(system.monolithic())
            ksp.setFromOptions()
            return
        ksp.setOperators(system.operator, system.matrix)
        block = self._configure_field_split(ksp, system) if system.is_mixed else ksp
        linear = self._configure_cycle(block.getPC(), system)
        block.setFromOptions()
        block.setUp()
        self._lubrication.watch(ksp, system, linear)
        if system.is_mixed and system.problem.stiffness.cut_cells is not None:
            follow_with_band_solve(ksp, system)

    def _configure_cycle(self, pc: PETSc.PC, system: System) -> Linear | None:
        """Sets up the displacement's multigrid cycle.

        If it has two levels, with factorised linear elements below, returns their matrix and prolongation.
        """
        problem = system.problem
        if isinstance(problem, PlateProblem):
            configure_plate_cycle(pc, problem, system.stiffness)
        elif problem.linear is None:
            self.hierarchy.configure(pc, [])
        else:
            scale = system.scale[: system.layout.owned]
            level = self.hierarchy.level_above(with_rigid_boundaries_fixed(problem.stiffness), system.stiffness, scale)
            if self.hierarchy.configure(pc, [level]) == 2 and self.hierarchy.is_factorised:
                return self.hierarchy.levels[-1].matrix, level.interpolation
        return None

    def _configure_field_split(self, ksp: PETSc.KSP, system: System) -> PETSc.KSP:
        """Sets up the upper Schur factorisation and its pressure block. Gives the KSP of the displacement block."""
        assert system.problem.multiplier is not None
        pc = ksp.getPC()
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(*zip("up", system.matrix.getNestISs()[0], strict=True))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        pc.setFieldSplitSchurFactType(_schur_choices("FactType").UPPER)
        pc.setFieldSplitSchurPreType(_schur_choices("PreType").USER, system.schur)
        ksp.setFromOptions()
        pc.setUp()
        block, pressure = pc.getFieldSplitSubKSP()
        block.setType("preonly")
        pressure.setType("preonly")
        pressure.getPC().setType("jacobi" if system.problem.multiplier.space.element.is_discontinuous else "sor")
        if self._schur_hierarchy.levels:
            self._configure_schur_cycle(pressure.getPC(), system)
        pressure.setFromOptions()
        return block

    def _configure_schur_cycle(self, pc: PETSc.PC, system: System) -> None:
        """Sets up a multigrid cycle on the Schur block.

        The system stores that block negated, and the levels below do not, so the restriction changes sign.
        """
        multiplier = system.problem.multiplier
        assert multiplier is not None
        schur = Stiffness(multiplier.schur, Constraints(multiplier.space, []))
        level = self._schur_hierarchy.level_above(schur, system.schur, system.scale[system.layout.owned :])
        assert level.interpolation is not None
        top = self._schur_hierarchy.configure(pc, [level]) - 1
        pc.setUseAmat(False)
        pc.setMGRestriction(top, -level.interpolation)
        # Unused, but PETSc would derive it from the restriction, and cannot if that is square.
        pc.setMGRScale(top, level.interpolation.createVecRight())


def _schur_choices(kind: str) -> Any:
    """Returns petsc4py's enumeration of Schur options of this kind, which later versions renamed."""
    return getattr(PETSc.PC, f"FieldSplitSchur{kind}", None) or getattr(PETSc.PC, f"Schur{kind}")
