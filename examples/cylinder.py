"""Flow past a cylinder in DOLFINx 0.5, by a projection method with three linear solves in each time step.

It knows nothing of pipeflex. Run it with PETSc's solvers, and then with ours:

    python3 cylinder.py -save flow
    python3 cylinder.py -against flow -dll_append libpipeflex.so -ksp_type pipeflex

-cells and -steps set the size. It prints one row of a table: iterations, products with a matrix and applications of a
preconditioner, seconds in KSPSolve, and how far the last velocity is from the saved one.
"""

import sys
import time
from typing import Any

import petsc4py

petsc4py.init(sys.argv)

import numpy as np
import ufl
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc
from ufl import div, dot, dx, grad, inner, nabla_grad

LENGTH, HEIGHT, VISCOSITY, STEP = 2.2, 0.41, 1e-3, 1e-3
options = PETSc.Options()


def count_work() -> int:
    return sum(int(PETSc.Log.Event(name).getPerfInfo()["count"]) for name in ("MatMult", "PCApply"))


class Equation:
    """A linear problem with a solver that lasts for the whole simulation, and starts from the last solution."""

    def __init__(self, a: Any, right: Any, conditions: list[Any], solution: Any, method: str, preconditioner: str):
        self.a, self.right, self.conditions, self.solution = fem.form(a), fem.form(right), conditions, solution
        self.matrix, self.b = fem.petsc.create_matrix(self.a), fem.petsc.create_vector(self.right)
        self.assemble_matrix()
        self.ksp = PETSc.KSP().create(MPI.COMM_WORLD)
        self.ksp.setOperators(self.matrix)
        self.ksp.setType(method)
        self.ksp.getPC().setType(preconditioner)
        self.ksp.setTolerances(rtol=1e-8)
        self.ksp.setInitialGuessNonzero(True)
        self.ksp.setFromOptions()
        self.iterations, self.work, self.seconds = 0, 0, 0.0

    def assemble_matrix(self) -> None:
        self.matrix.zeroEntries()
        fem.petsc.assemble_matrix(self.matrix, self.a, bcs=self.conditions)
        self.matrix.assemble()

    def solve(self) -> None:
        with self.b.localForm() as entries:
            entries.set(0)
        fem.petsc.assemble_vector(self.b, self.right)
        fem.petsc.apply_lifting(self.b, [self.a], [self.conditions])
        self.b.ghostUpdate(PETSc.InsertMode.ADD_VALUES, PETSc.ScatterMode.REVERSE)
        fem.petsc.set_bc(self.b, self.conditions)

        work, start = count_work(), time.perf_counter()
        self.ksp.solve(self.b, self.solution.vector)
        self.seconds += time.perf_counter() - start
        self.work += count_work() - work
        self.iterations += self.ksp.getIterationNumber()
        if self.ksp.getConvergedReason() < 0:
            sys.exit(f"a solve has failed, with the reason {self.ksp.getConvergedReason()}")
        self.solution.x.scatter_forward()


def is_solid(x: Any) -> Any:
    """The walls, and the cylinder, which the mesh does not follow."""
    return np.isclose(x[1], 0) | np.isclose(x[1], HEIGHT) | (np.hypot(x[0] - 0.2, x[1] - 0.2) <= 0.05)


def simulate(cells: int, steps: int) -> tuple[Any, list[Equation]]:
    channel = mesh.create_rectangle(MPI.COMM_WORLD, [np.zeros(2), np.array([LENGTH, HEIGHT])], [5 * cells, cells])
    velocities, pressures = fem.VectorFunctionSpace(channel, ("CG", 2)), fem.FunctionSpace(channel, ("CG", 1))
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    p, q = ufl.TrialFunction(pressures), ufl.TestFunction(pressures)
    velocity, tentative, inflow, still = (fem.Function(velocities) for _ in range(4))
    pressure, increment, ambient = (fem.Function(pressures) for _ in range(3))
    walls = [
        fem.dirichletbc(inflow, fem.locate_dofs_geometrical(velocities, lambda x: np.isclose(x[0], 0))),
        fem.dirichletbc(still, fem.locate_dofs_geometrical(velocities, is_solid)),
    ]
    outlet = [fem.dirichletbc(ambient, fem.locate_dofs_geometrical(pressures, lambda x: np.isclose(x[0], LENGTH)))]

    transport = dot(u / STEP + dot(velocity, nabla_grad(u)), v) + VISCOSITY * inner(grad(u), grad(v))
    forces = dot(velocity / STEP - grad(pressure), v)
    projected = dot(tentative - STEP * grad(increment), v)
    equations = [
        Equation(transport * dx, forces * dx, walls, tentative, "bcgs", "jacobi"),
        Equation(dot(grad(p), grad(q)) * dx, -div(tentative) / STEP * q * dx, outlet, increment, "cg", "hypre"),
        Equation(dot(u, v) * dx, projected * dx, [], velocity, "cg", "sor"),
    ]
    for step in range(1, steps + 1):
        peak = 1.5 * np.sin(np.pi * step * STEP / 2)
        inflow.interpolate(lambda x, peak=peak: np.array([4 * peak * x[1] * (HEIGHT - x[1]) / HEIGHT**2, 0 * x[1]]))
        equations[0].assemble_matrix()
        for equation in equations:
            equation.solve()
        pressure.x.array[:] += increment.x.array
    return velocity, equations


def in_order_of_position(velocity: Any) -> Any:
    """All its values, on every rank. The mesh is not partitioned alike in each run, so their numbering differs."""
    values = velocity.vector.array.reshape(-1, 2)
    points = velocity.function_space.tabulate_dof_coordinates()[: len(values)].round(8)
    values, points = (np.vstack(MPI.COMM_WORLD.allgather(part)) for part in (values, points))
    return values[np.lexsort(points.T)]


def main() -> None:
    PETSc.Log.begin()
    velocity, equations = simulate(options.getInt("cells", 24), options.getInt("steps", 300))
    flow = in_order_of_position(velocity)
    if options.hasName("save") and MPI.COMM_WORLD.rank == 0:
        flow.tofile(options.getString("save"))
    difference = 0.0
    if options.hasName("against"):
        saved = np.fromfile(options.getString("against")).reshape(flow.shape)
        difference = np.linalg.norm(flow - saved) / np.linalg.norm(saved)
    cells = [
        ", ".join(equation.ksp.getType() for equation in equations),
        *(str(equation.iterations) for equation in equations),
        str(sum(equation.work for equation in equations)),
        f"{sum(equation.seconds for equation in equations):.2f}",
        f"{difference:.0e}",
    ]
    PETSc.Sys.Print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
