"""Solves the Laplace equation on a line, on any number of ranks. Options go to PETSc."""

import sys

import petsc4py
import pipeflex  # noqa: F401 (importing it registers the solvers)

petsc4py.init(sys.argv)
from petsc4py import PETSc

SIZE = 200

a = PETSc.Mat().createAIJ(SIZE, nnz=3)
for row in range(*a.getOwnershipRange()):
    for column in range(max(row - 1, 0), min(row + 2, SIZE)):
        a[row, column] = 2.0 if column == row else -1.0
a.assemble()
x, b = a.createVecs()
b.set(1.0)

ksp = PETSc.KSP().create()
ksp.setOperators(a)
ksp.setType("pipefcg")
ksp.setFromOptions()
ksp.solve(b, x)
PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations, relative residual {(b - a * x).norm() / b.norm():.1e}")
