"""The three benchmarks in DOLFINx 0.5, each with the fastest solver known for it: peer.py NAME CELLS_A_SIDE OUT.xdmf"""

import sys

import numpy as np
import ufl
from dolfinx import fem, io, la, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD
MUMPS = "-ksp_type preonly -pc_type cholesky -pc_factor_mat_solver_type mumps -mat_mumps_icntl_7 6"
GAMG = "-ksp_type cg -pc_type gamg -pc_gamg_coarse_eq_limit 1000 -mg_levels_pc_type jacobi"
BOOMERAMG = {"strong_threshold": 0.5, "coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": 4, "agg_nl": 1}
FIELDSPLIT = (
    "-ksp_type fgmres -ksp_gmres_restart 100 -pc_fieldsplit_schur_fact_type upper "
    "-fieldsplit_u_ksp_type preonly -fieldsplit_p_ksp_type preonly -fieldsplit_p_pc_type sor "
    "-fieldsplit_u_pc_type hypre "
) + " ".join(f"-fieldsplit_u_pc_hypre_boomeramg_{key} {value}" for key, value in BOOMERAMG.items())


class Cantilever:
    """Clamped at x = 0, with a traction at x = length."""

    def __init__(self, space, young, nu, length, traction):
        self.space, self.mesh = space, space.mesh
        self.mu, self.lam = young / (2 * (1 + nu)), young * nu / ((1 + nu) * (1 - 2 * nu))
        self.u, self.v, self.solution = ufl.TrialFunction(space), ufl.TestFunction(space), fem.Function(space)
        self.shear = 2 * self.mu * ufl.inner(ufl.sym(ufl.grad(self.u)), ufl.sym(ufl.grad(self.v))) * ufl.dx
        dim = self.mesh.topology.dim - 1
        root, end = (
            np.sort(mesh.locate_entities_boundary(self.mesh, dim, lambda x, at=at: np.isclose(x[0], at)))
            for at in (0, length)
        )
        self.supports = [fem.dirichletbc(fem.Function(space), fem.locate_dofs_topological(space, dim, root))]
        ds = ufl.Measure("ds", subdomain_data=mesh.meshtags(self.mesh, dim, end, np.ones_like(end)))
        self.load = petsc.assemble_vector(fem.form(ufl.dot(fem.Constant(self.mesh, traction), self.v) * ds(1)))
        self.load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(self.load, self.supports)

    def stiffness(self):
        form = self.shear + self.lam * ufl.div(self.u) * ufl.div(self.v) * ufl.dx
        matrix = petsc.assemble_matrix(fem.form(form), self.supports)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix


def solver(matrix, options):
    PETSc.Options().insertString(f"-ksp_rtol 1e-6 {options}")
    ksp = PETSc.KSP().create(WORLD)
    ksp.setOperators(matrix)
    return ksp


def run(ksp, load, solution):
    ksp.setFromOptions()
    ksp.solve(load, solution)
    if ksp.reason <= 0:
        sys.exit("The peer did not converge.")


def cube(n, degree, nu):
    cells = mesh.create_unit_cube(WORLD, n, n, n, ghost_mode=mesh.GhostMode.none)
    return Cantilever(fem.VectorFunctionSpace(cells, ("Lagrange", degree)), 1.0, nu, 1.0, (0.0, 0.0, -0.01))


def cook(n):
    cells = mesh.create_unit_square(WORLD, n, n, diagonal=mesh.DiagonalType.left, ghost_mode=mesh.GhostMode.none)
    x = cells.geometry.x
    x[:, :2] = np.column_stack([48 * x[:, 0], 44 * x[:, 0] + x[:, 1] * (44 - 28 * x[:, 0])])
    element = ufl.FiniteElement("CR", ufl.triangle, 1) * ufl.FiniteElement("Lagrange", ufl.triangle, 1)
    body = Cantilever(fem.FunctionSpace(cells, element), 250.0, 0.4999, 48.0, (0.0, 6.25))
    run(solver(body.stiffness(), MUMPS), body.load, body.solution.vector)
    return body


def steel(n):
    body, motions = cube(n, 1, 0.3), []
    for axis in np.eye(3):
        for motion in (lambda x, a=axis: a[:, None] + 0 * x, lambda x, a=axis: np.cross(a, x, axis=0)):
            function = fem.Function(body.space)
            function.interpolate(motion)
            motions.append(function.vector.copy())
    la.orthonormalize(motions)
    matrix = body.stiffness()
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=motions))
    run(solver(matrix, GAMG), body.load, body.solution.vector)
    return body


def rubber(n):
    body = cube(n, 2, 0.4999)
    pressures = fem.FunctionSpace(body.mesh, ("Lagrange", 1))
    p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
    forms = [[body.shear, -p * ufl.div(body.v) * ufl.dx], [-q * ufl.div(body.u) * ufl.dx, -p * q / body.lam * ufl.dx]]
    matrix = petsc.assemble_matrix_nest(fem.form(forms), body.supports)
    schur = petsc.assemble_matrix(fem.form(-(1 / (2 * body.mu) + 1 / body.lam) * p * q * ufl.dx))
    matrix.assemble()
    schur.assemble()
    matrix.getNestSubMatrix(0, 0).setOption(PETSc.Mat.Option.SPD, True)
    ksp, pressure = solver(matrix, FIELDSPLIT), fem.Function(pressures)
    ksp.pc.setType("fieldsplit")
    ksp.pc.setFieldSplitIS(*zip("up", matrix.getNestISs()[0], strict=True))
    ksp.pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)  # or else PETSc ignores the next call
    ksp.pc.setFieldSplitSchurPreType(PETSc.PC.SchurPreType.USER, schur)
    load = PETSc.Vec().createNest([body.load, pressure.vector.copy()])
    run(ksp, load, PETSc.Vec().createNest([body.solution.vector, pressure.vector]))
    return body


name, cells_a_side, out = sys.argv[1:]
solved = {"cook": cook, "rubber": rubber, "steel": steel}[name](int(cells_a_side))
solved.solution.x.scatter_forward()
with io.XDMFFile(WORLD, out, "w") as file:
    file.write_mesh(solved.mesh)
    # This version cannot write a nonconforming component.
    file.write_function(solved.solution.sub(1).collapse() if name == "cook" else solved.solution)
PETSc.Sys.Print(solved.load.dot(solved.solution.vector))
