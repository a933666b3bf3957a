/* What an iteration asks of vectors that have no host array. Without a device, plain ones are disguised as such. */
#include "frame.h"
#include <petsc/private/vecimpl.h>

/* A pass reads or writes one vector. An inner product makes the host wait for the device. */
typedef struct {
  double calls, passes, synchronizations, allocating;
} Counts;

static Counts         counts;
static struct _VecOps plain;
static int            depth; /* an operation may be made of others */

#define COUNTED(name, parameters, arguments, pass_count, waits, allocates)                                             \
  static PetscErrorCode counted_##name parameters                                                                      \
  {                                                                                                                    \
    if (!depth++)                                                                                                      \
      counts = (Counts){counts.calls + 1, counts.passes + (pass_count), counts.synchronizations + waits,               \
                        counts.allocating + allocates};                                                                \
    const PetscErrorCode error = plain.name arguments;                                                                 \
    depth--;                                                                                                           \
    return error;                                                                                                      \
  }
#define COUNTED_DOT(name) COUNTED(name, (Vec x, Vec y, PetscScalar * z), (x, y, z), 2, 1, 0)
#define COUNTED_MDOT(name) COUNTED(name, (Vec x, PetscInt n, const Vec *y, PetscScalar *z), (x, n, y, z), n + 1, 1, 0)
#define COUNTED_NORM(name) COUNTED(name, (Vec x, NormType kind, PetscReal * z), (x, kind, z), 1, 1, 0)

COUNTED(set, (Vec x, PetscScalar a), (x, a), 1, 0, 0)
COUNTED(copy, (Vec x, Vec y), (x, y), 2, 0, 0)
COUNTED(scale, (Vec x, PetscScalar a), (x, a), 2, 0, 0)
COUNTED(axpy, (Vec y, PetscScalar a, Vec x), (y, a, x), 3, 0, 0)
COUNTED(aypx, (Vec y, PetscScalar a, Vec x), (y, a, x), 3, 0, 0)
COUNTED(waxpy, (Vec w, PetscScalar a, Vec x, Vec y), (w, a, x, y), 3, 0, 0)
COUNTED(axpby, (Vec y, PetscScalar a, PetscScalar b, Vec x), (y, a, b, x), 2 + (b != 0.0), 0, 0)
COUNTED(axpbypcz, (Vec z, PetscScalar a, PetscScalar b, PetscScalar c, Vec x, Vec y), (z, a, b, c, x, y),
        3 + (c != 0.0), 0, 0)
COUNTED(maxpy, (Vec y, PetscInt n, const PetscScalar *a, Vec *x), (y, n, a, x), n + 2, 0, 1)
COUNTED_DOT(dot)
COUNTED_DOT(tdot)
COUNTED_DOT(dot_local)
COUNTED_DOT(tdot_local)
COUNTED_MDOT(mdot)
COUNTED_MDOT(mtdot)
COUNTED_MDOT(mdot_local)
COUNTED_MDOT(mtdot_local)
COUNTED_NORM(norm)
COUNTED_NORM(norm_local)

static PetscErrorCode count_operations_of(Vec vector);

static PetscErrorCode counted_duplicate(Vec vector, Vec *copy)
{
  PetscFunctionBeginUser;
  PetscCall(plain.duplicate(vector, copy));
  PetscCall(count_operations_of(*copy));
  PetscFunctionReturn(0);
}

static PetscErrorCode counted_duplicatevecs(Vec vector, PetscInt count, Vec **copies)
{
  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(count, copies));
  for (PetscInt k = 0; k < count; k++) PetscCall(VecDuplicate(vector, *copies + k));
  PetscFunctionReturn(0);
}

static PetscErrorCode host_array(Vec vector, PetscScalar **array)
{
  if (array) *array = *(PetscScalar **)vector->data;
  return 0;
}

static PetscErrorCode count_operations_of(Vec vector)
{
  PetscBool on_host;

  PetscFunctionBeginUser;
#define WRAP(name) vector->ops->name = counted_##name
  WRAP(set), WRAP(copy), WRAP(scale), WRAP(axpy), WRAP(aypx), WRAP(waxpy), WRAP(axpby), WRAP(axpbypcz), WRAP(maxpy);
  WRAP(dot), WRAP(tdot), WRAP(dot_local), WRAP(tdot_local), WRAP(mdot), WRAP(mtdot), WRAP(mdot_local),
    WRAP(mtdot_local);
  WRAP(norm), WRAP(norm_local), WRAP(duplicate), WRAP(duplicatevecs);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)vector, &on_host, VECSEQ, VECMPI, ""));
  if (!on_host) PetscFunctionReturn(0);
  vector->petscnative   = PETSC_FALSE;
  vector->ops->getarray = vector->ops->restorearray = host_array;
  PetscFunctionReturn(0);
}

/* The mean of the iterations from 30 to 60, which are one whole cycle. */
static PetscErrorCode count_an_iteration(Problem *p, Counts *mean)
{
  Counts totals[2];
  Mat    A;

  PetscFunctionBeginUser;
  PetscCall(make_matrix(2000, &A));
  PetscCall(MatShift(A, -0.199));
  PetscCall(use_matrix(p, A));
  plain = *p->x->ops;
  PetscCall(count_operations_of(p->x));
  for (int k = 0; k < 3; k++) {
    PetscCall(KSPSetTolerances(p->ksp, 0, 0, PETSC_DEFAULT, k == 1 ? 30 : 60));
    counts = (Counts){0};
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    totals[k == 2] = counts;
  }
#define MEAN(field) .field = (totals[1].field - totals[0].field) / 30
  *mean                    = (Counts){MEAN(calls), MEAN(passes), MEAN(synchronizations), MEAN(allocating)};
  PetscFunctionReturn(0);
}

static PetscErrorCode vec_operations_are_lean(Problem *p)
{
  Counts mean;

  PetscFunctionBeginUser;
  PetscCall(count_an_iteration(p, &mean));
  Expect(mean.synchronizations > 1 && mean.synchronizations <= 2.2);
  if (is("cgfcg")) Expect(mean.calls <= 6 && mean.passes <= 20 && mean.allocating == 0);
  if (is("pipefcg")) Expect(mean.calls <= 12.5 && mean.allocating == 0);
  PetscFunctionReturn(0);
}

static PetscErrorCode print_counts(Problem *p)
{
  Counts mean;

  PetscFunctionBeginUser;
  PetscCall(count_an_iteration(p, &mean));
  PetscCall(PetscPrintf(WORLD, "| %s | %.1f | %.1f | %.0f | %.1f |\n", type, mean.calls, mean.allocating, mean.passes,
                        mean.synchronizations));
  PetscFunctionReturn(0);
}

static PetscErrorCode count_and_relax(PC pc, Vec r, Vec u)
{
  Mat       A;
  PetscInt *applications;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &applications));
  PetscCall(PCGetOperators(pc, &A, NULL));
  PetscCall(MatSOR(A, r, 1, (MatSORType)(SOR_LOCAL_SYMMETRIC_SWEEP | SOR_ZERO_INITIAL_GUESS), 0, 1, 1, u));
  ++*applications;
  PetscFunctionReturn(0);
}

/* The five-point Laplacian on a square of this side. */
static PetscErrorCode make_square(PetscInt side, Mat *A)
{
  const PetscInt size = side * side;
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(WORLD, PETSC_DECIDE, PETSC_DECIDE, size, size, 5, NULL, 4, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscCall(MatSetValue(*A, row, row, 4, INSERT_VALUES));
    if (row % side > 0) PetscCall(MatSetValue(*A, row, row - 1, -1, INSERT_VALUES));
    if (row % side < side - 1) PetscCall(MatSetValue(*A, row, row + 1, -1, INSERT_VALUES));
    if (row >= side) PetscCall(MatSetValue(*A, row, row - side, -1, INSERT_VALUES));
    if (row + side < size) PetscCall(MatSetValue(*A, row, row + side, -1, INSERT_VALUES));
  }
  PetscCall(assemble(A));
  PetscFunctionReturn(0);
}

/* The preconditioner runs on the host, so it sees whether each vector has been copied there. The solve is short, since
   in a long one the rounding errors of a back end decide when the blocks of sstepfcg are halved. */
static PetscErrorCode both_back_ends_take_the_same_steps(Problem *p)
{
  PetscInt applications[2] = {0, 0}, iterations[2], reductions[2];
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  for (int on_host = 0; on_host < 2; on_host++) {
    PetscEventPerfInfo before, after;
    PetscLogEvent      wait;

    if (on_host) PetscCall(PetscOptionsClearValue(NULL, "-device_mat_type"));
    PetscCall(KSPReset(p->ksp));
    PetscCall(make_square(24, &A));
    PetscCall(use_matrix(p, A));
    for (PetscInt row = 0; row < 24 * 24 && !PetscGlobalRank; row++)
      PetscCall(VecSetValue(p->b, row, row * row % 17, INSERT_VALUES));
    PetscCall(VecAssemblyBegin(p->b));
    PetscCall(VecAssemblyEnd(p->b));
    PetscCall(use_shell(p, count_and_relax, &applications[on_host]));
    PetscCall(PetscLogEventGetId("PipeflexWait", &wait));
    PetscCall(PetscLogEventGetPerfInfo(0, wait, &before));
    PetscCall(solve(p, &iterations[on_host]));
    PetscCall(PetscLogEventGetPerfInfo(0, wait, &after));
    reductions[on_host] = after.count - before.count;
  }
  Expect(iterations[0] > 20 && reductions[1] > 0 && PetscAbsInt(iterations[0] - iterations[1]) <= 1);
  Expect(PetscAbsInt(applications[0] - applications[1]) <= 2 && PetscAbsInt(reductions[0] - reductions[1]) <= 2);
  PetscFunctionReturn(0);
}

/* A longer solve makes no more copies, either way. */
static PetscErrorCode nothing_is_copied_to_the_host(Problem *p)
{
  PetscFunctionBeginUser;
#if defined(PETSC_HAVE_DEVICE)
  double    copies[3];
  PetscBool on_host;

  PetscCall(PetscObjectTypeCompareAny((PetscObject)p->x, &on_host, VECSEQ, VECMPI, ""));
  Expect(!on_host);
  for (int k = 0; k < 3; k++) {
    PetscCall(KSPSetTolerances(p->ksp, 0, 0, PETSC_DEFAULT, k == 1 ? 3 : 40));
    copies[k] = -(petsc_ctog_ct + petsc_gtoc_ct);
    PetscCall(KSPSolve(p->ksp, p->b, p->x));
    copies[k] += petsc_ctog_ct + petsc_gtoc_ct;
  }
  Expect(copies[0] > 0 && copies[2] <= copies[1]);
#else
  Expect(!p);
#endif
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(vec_operations_are_lean),
                                SCENARIO(print_counts),
                                SCENARIO(both_back_ends_take_the_same_steps),
                                SCENARIO(nothing_is_copied_to_the_host),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}
