/* Small eigenproblems, by the LAPACK that PETSc has loaded. Its routines are looked up by name, so that the plugin
   needs to know nothing of how PETSc was linked. They are declared here, with the lengths of their strings that Fortran
   expects. */
#define _GNU_SOURCE
#include "solver.h"
#include <dlfcn.h>
#include <fenv.h>
#include <petscblaslapack.h>

typedef PetscBLASInt Int;

#if defined(PETSC_USE_COMPLEX)
#define REAL_WORK(work) work,
#define HERMITIAN_NAME PETSCBLAS(heev, HEEV)
#else
#define REAL_WORK(work)
#define HERMITIAN_NAME PETSCBLAS(syev, SYEV)
#endif

typedef void Hermitian(const char *, const char *, const Int *, PetscScalar *, const Int *, double *, PetscScalar *,
                       const Int *, REAL_WORK(double *) Int *, size_t, size_t);
typedef void Singular(const char *, const char *, const Int *, const Int *, PetscScalar *, const Int *, double *,
                      PetscScalar *, const Int *, PetscScalar *, const Int *, PetscScalar *, const Int *,
                      REAL_WORK(double *) Int *, size_t, size_t);
typedef void Bisection(const char *, const char *, const Int *, const double *, const double *, const Int *,
                       const Int *, const double *, const double *, const double *, Int *, Int *, double *, Int *,
                       Int *, double *, Int *, Int *, size_t, size_t);
#if defined(PETSC_USE_COMPLEX)
typedef void General(const char *, const char *, const Int *, PetscScalar *, const Int *, PetscScalar *, PetscScalar *,
                     const Int *, PetscScalar *, const Int *, PetscScalar *, const Int *, double *, Int *, size_t,
                     size_t);
#else
typedef void General(const char *, const char *, const Int *, double *, const Int *, double *, double *, double *,
                     const Int *, double *, const Int *, double *, const Int *, Int *, size_t, size_t);
#endif

/* Calls the routine of this name, if there is one. LAPACK divides by zero on purpose, so no trap may be set meanwhile.
 */
#define CallLapack(Type, name, ...)                                                                                    \
  do {                                                                                                                 \
    Type *const routine = (Type *)dlsym(RTLD_DEFAULT, PetscStringize(name));                                           \
    fenv_t      environment;                                                                                           \
    feholdexcept(&environment);                                                                                        \
    if (routine) routine(__VA_ARGS__, 1, 1);                                                                           \
    fesetenv(&environment);                                                                                            \
  } while (0)

/* Enough for each routine here, in each kind of work array. */
enum { WORK_FOR_A_ROW = 8 };

/* The value that `info` keeps where a routine is missing. */
enum { NOT_CALLED = -1 };

static PfxComplex complex_of(PetscScalar value)
{
  return (PfxComplex){PetscRealPart(value), PetscImaginaryPart(value)};
}

static PetscErrorCode hermitian_eigenpairs(Int order, PetscScalar *entries, PfxComplex *values, PfxComplex *vectors,
                                           Int *info)
{
  const Int    length = WORK_FOR_A_ROW * order;
  PetscScalar *work;
  double      *real_values, *real_work;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(length, &work, length, &real_work, order, &real_values));
  CallLapack(Hermitian, HERMITIAN_NAME, vectors ? "V" : "N", "L", &order, entries, &order, real_values, work, &length,
             REAL_WORK(real_work) info);
  for (Int k = 0; k < order; k++) values[k] = complex_of(real_values[k]);
  for (size_t k = 0; vectors && k < (size_t)order * order; k++) vectors[k] = complex_of(entries[k]);
  PetscCall(PetscFree3(work, real_work, real_values));
  PetscFunctionReturn(0);
}

static PetscErrorCode general_eigenpairs(Int order, PetscScalar *entries, PfxComplex *values, PfxComplex *vectors,
                                         Int *info)
{
  const Int    length = WORK_FOR_A_ROW * order;
  const size_t size   = (size_t)order * order;
  PetscScalar *work, *found_values, *found_vectors;
  double      *reals;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(length, &work, length, &reals, order, &found_values, size, &found_vectors));
#if defined(PETSC_USE_COMPLEX)
  CallLapack(General, PETSCBLAS(geev, GEEV), "N", vectors ? "V" : "N", &order, entries, &order, found_values, work,
             &order, found_vectors, &order, work, &length, reals, info);
#else
  CallLapack(General, PETSCBLAS(geev, GEEV), "N", vectors ? "V" : "N", &order, entries, &order, found_values, reals,
             work, &order, found_vectors, &order, work, &length, info);
#endif
  for (Int k = 0; k < order; k++) values[k] = complex_of(found_values[k]);
  for (size_t k = 0; vectors && k < size; k++) vectors[k] = complex_of(found_vectors[k]);
#if !defined(PETSC_USE_COMPLEX)
  /* A conjugate pair has the real part of its vector in its first column, and the imaginary part in its second. */
  for (Int k = 0; k < order; k++) {
    const bool begins_pair = !*info && reals[k] > 0;

    values[k].im = reals[k];
    for (size_t i = (size_t)k * order; vectors && begins_pair && i < (size_t)(k + 1) * order; i++) {
      vectors[i]         = (PfxComplex){found_vectors[i], found_vectors[i + order]};
      vectors[i + order] = (PfxComplex){found_vectors[i], -found_vectors[i + order]};
    }
  }
#endif
  PetscCall(PetscFree4(work, reals, found_values, found_vectors));
  PetscFunctionReturn(0);
}

/* The `entries` must be finite, and are overwritten. The `vectors` have length 1, and may be null. */
PetscErrorCode pfx_eigenpairs(size_t order, PetscScalar *entries, PfxSymmetry symmetry, PfxComplex *values,
                              PfxComplex *vectors, bool *are_found)
{
  Int info = NOT_CALLED;

  PetscFunctionBegin;
  if (symmetry == PFX_HERMITIAN) PetscCall(hermitian_eigenpairs((Int)order, entries, values, vectors, &info));
  else PetscCall(general_eigenpairs((Int)order, entries, values, vectors, &info));
  *are_found = !info;
  PetscFunctionReturn(0);
}

/* Those of a matrix with at least as many `rows` as `columns`, in falling order. The `entries` are overwritten. */
PetscErrorCode pfx_dense_singular_values(size_t rows, size_t columns, PetscScalar *entries, double *values)
{
  const Int    m = (Int)rows, n = (Int)columns, length = WORK_FOR_A_ROW * m;
  PetscScalar *work;
  double      *real_work;
  Int          info = NOT_CALLED;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(length, &work, length, &real_work));
  CallLapack(Singular, PETSCBLAS(gesvd, GESVD), "N", "N", &m, &n, entries, &m, values, work, &m, work, &n, work,
             &length, REAL_WORK(real_work) & info);
  PetscCall(PetscFree2(work, real_work));
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's gesvd is missing or has failed, with the code %d",
             (int)info);
  PetscFunctionReturn(0);
}

/* `count` of the rising eigenvalues of a symmetric tridiagonal matrix, from the `first` on. They are found by
   bisection, so the two that multigrid asks for cost next to nothing, however long the solve. */
PetscErrorCode pfx_tridiagonal_eigenvalues(PfxTridiagonal matrix, size_t first, size_t count, double *values)
{
  const Int    order = (Int)matrix.order, lowest = (Int)first + 1, highest = (Int)(first + count);
  const double unused = 0, tolerance = 0;
  double      *found, *work;
  Int         *blocks, *splits, *int_work;
  Int          found_count, split_count, info = NOT_CALLED;

  PetscFunctionBegin;
  if (!count) PetscFunctionReturn(0);
  PetscCall(PetscCalloc5(order, &found, WORK_FOR_A_ROW * order, &work, order, &blocks, order, &splits,
                         WORK_FOR_A_ROW * order, &int_work));
  CallLapack(Bisection, PETSCBLASREAL(stebz, STEBZ), "I", "E", &order, &unused, &unused, &lowest, &highest, &tolerance,
             matrix.diagonal, matrix.couplings, &found_count, &split_count, found, blocks, splits, work, int_work,
             &info);
  PetscCall(PetscArraycpy(values, found, count));
  PetscCall(PetscFree5(found, work, blocks, splits, int_work));
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's stebz is missing or has failed, with the code %d",
             (int)info);
  PetscFunctionReturn(0);
}
