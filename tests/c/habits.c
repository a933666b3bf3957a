/* What PETSc's own solvers let callbacks do. */
#include "frame.h"
#include <petsc/private/vecimpl.h>
#include <petscdmda.h>

/* Gives u an array of its own: for a while, for good, or until the next time that it sees this vector. */
static PetscErrorCode copy_to_own_array(PC pc, Vec r, Vec u)
{
  static PetscScalar placed[200];
  PetscScalar       *own;
  PetscInt           size;
  int               *calls;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &calls));
  PetscCall(VecGetLocalSize(u, &size));
  if (++*calls % 2) {
    PetscCall(VecPlaceArray(u, placed));
    PetscCall(VecSet(u, 7));
    PetscCall(VecResetArray(u));
  } else {
    PetscCall(PetscMalloc1(size, &own));
    PetscCall(VecReplaceArray(u, own));
  }
  PetscCall(VecCopy(r, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode own_arrays(Problem *p)
{
  PetscInt plain, changed;
  int      calls = 0;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-pc_type none -ksp_pipeflex_form pipelined -ksp_pipeflex_recycle 0 -ksp_pipeflex_guess 0"));
  PetscCall(solve(p, &plain));
  PetscCall(use_shell(p, copy_to_own_array, &calls));
  PetscCall(solve(p, &changed));
  Expect(changed == plain);
  PetscFunctionReturn(0);
}

static PetscErrorCode expect_true_norm(Vec vector, PetscReal *norm)
{
  PetscScalar square;

  PetscFunctionBeginUser;
  PetscCall(VecNorm(vector, NORM_2, norm));
  PetscCall(VecDot(vector, vector, &square));
  Expect(PetscAbsReal(*norm * *norm - PetscRealPart(square)) <= 1e-12 * PetscRealPart(square));
  PetscFunctionReturn(0);
}

static PetscErrorCode copy_and_keep(PC pc, Vec r, Vec u)
{
  Vec      *kept;
  PetscReal norm;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &kept));
  PetscCall(VecCopy(r, u));
  if (*kept) PetscCall(expect_true_norm(*kept, &norm));
  else PetscCall(PetscObjectReference((PetscObject)(*kept = u)));
  PetscFunctionReturn(0);
}

static PetscErrorCode kept_reference(Problem *p)
{
  Vec       kept = NULL;
  PetscReal before, after;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, copy_and_keep, &kept));
  PetscCall(solve(p, NULL));
  PetscCall(expect_true_norm(kept, &before));
  PetscCall(KSPDestroy(&p->ksp));
  PetscCall(VecScale(kept, 2));
  PetscCall(expect_true_norm(kept, &after));
  Expect(before > 0 && after == 2 * before);
  PetscCall(VecDestroy(&kept));
  PetscFunctionReturn(0);
}

static PetscErrorCode copy_if_on_dm(PC pc, Vec r, Vec u)
{
  DM expected, of_r, of_u;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &expected));
  PetscCall(VecGetDM(r, &of_r));
  PetscCall(VecGetDM(u, &of_u));
  Expect(of_r == expected && of_u == expected);
  PetscCall(VecCopy(r, u));
  PetscFunctionReturn(0);
}

static PetscErrorCode work_vectors_have_the_dm(Problem *p)
{
  DM dm;

  PetscFunctionBeginUser;
  PetscCall(DMDACreate1d(WORLD, DM_BOUNDARY_NONE, 200, 1, 1, NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(KSPSetDM(p->ksp, dm));
#if PETSC_VERSION_GE(3, 25, 0)
  PetscCall(KSPSetDMActive(p->ksp, KSP_DMACTIVE_ALL, PETSC_FALSE));
#else
  PetscCall(KSPSetDMActive(p->ksp, PETSC_FALSE));
#endif
  PetscCall(set_options(p, "-ksp_pipeflex_reduction_time 1"));
  PetscCall(use_shell(p, copy_if_on_dm, dm));
  PetscCall(solve(p, NULL));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(0);
}

static PetscErrorCode only_one_vector_is_nested(Problem *p)
{
  Mat       blocks[4] = {p->A, NULL, NULL, p->A}, nest;
  Vec       halves[2], nested, flat;
  PetscReal expected, norm;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-pc_type none"));
  PetscCall(VecSet(p->b, 1));
  PetscCall(solve(p, NULL));
  PetscCall(VecNorm(p->x, NORM_2, &expected));
  for (int k = 0; k < 2; k++) PetscCall(VecDuplicate(p->x, &halves[k]));
  PetscCall(VecCreateNest(WORLD, 2, NULL, halves, &nested));
  PetscCall(MatCreateNest(WORLD, 2, NULL, 2, NULL, blocks, &nest));
  PetscCall(MatCreateVecs(nest, &flat, NULL));
  PetscCall(KSPReset(p->ksp));
  PetscCall(KSPSetOperators(p->ksp, nest, nest));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecSet(k ? nested : flat, 1));
    PetscCall(KSPSolve(p->ksp, k ? nested : flat, k ? flat : nested));
    PetscCall(VecNorm(k ? flat : nested, NORM_2, &norm));
    Expect(PetscAbsReal(norm / expected - PetscSqrtReal(2)) < 1e-6);
    PetscCall(VecDestroy(&halves[k]));
  }
  PetscCall(VecDestroy(&nested));
  PetscCall(VecDestroy(&flat));
  PetscCall(MatDestroy(&nest));
  PetscFunctionReturn(0);
}

static long multi_dots;
static PetscErrorCode (*plain_multi_dot)(Vec, PetscInt, const Vec *, PetscScalar *);
static PetscErrorCode (*plain_duplicate)(Vec, Vec *);

static PetscErrorCode count_multi_dot(Vec x, PetscInt count, const Vec *others, PetscScalar *products)
{
  multi_dots++;
  for (PetscInt k = 1; k < count; k++) Expect(others[k] != others[k - 1]);
  return plain_multi_dot(x, count, others, products);
}

static PetscErrorCode disguise(Vec vector);

static PetscErrorCode duplicate_in_disguise(Vec vector, Vec *copy)
{
  PetscFunctionBeginUser;
  PetscCall(plain_duplicate(vector, copy));
  PetscCall(disguise(*copy));
  PetscFunctionReturn(0);
}

/* Makes a vector look like one on a GPU. */
static PetscErrorCode disguise(Vec vector)
{
  vector->ops->mdot_local = count_multi_dot;
  vector->ops->duplicate  = duplicate_in_disguise;
  return PetscObjectChangeTypeName((PetscObject)vector, "mpidevice");
}

/* The back end of Vec operations serves all ranks if one needs it, with two multi-dots for an iteration. */
static PetscErrorCode one_rank_has_no_host_array(Problem *p)
{
  PetscMPIInt rank;
  PetscInt    iterations;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(WORLD, &rank));
  plain_multi_dot       = p->x->ops->mdot_local;
  plain_duplicate       = p->x->ops->duplicate;
  p->x->ops->mdot_local = count_multi_dot;
  multi_dots            = 0;
  if (rank == 0) PetscCall(disguise(p->x));
  PetscCall(solve(p, &iterations));
  Expect(multi_dots >= iterations && multi_dots <= 2 * iterations + 12);
  PetscFunctionReturn(0);
}

static PetscErrorCode change_limit(KSP ksp, PetscInt iteration, PetscReal norm, void *limit)
{
  PetscReal relative, absolute, divergence;

  PetscFunctionBeginUser;
  (void)norm;
  PetscCall(KSPGetTolerances(ksp, &relative, &absolute, &divergence, NULL));
  if (iteration == 2) PetscCall(KSPSetTolerances(ksp, relative, absolute, divergence, *(PetscInt *)limit));
  PetscFunctionReturn(0);
}

static PetscErrorCode a_monitor_changes_the_limit(Problem *p)
{
  PetscInt limit = 11, plain, iterations;

  PetscFunctionBeginUser;
  PetscCall(set_options(p, "-ksp_pipeflex_guess 0"));
  PetscCall(solve(p, &plain));
  PetscCall(KSPMonitorSet(p->ksp, change_limit, &limit, NULL));
  PetscCall(KSPSolve(p->ksp, p->b, p->x));
  PetscCall(KSPGetIterationNumber(p->ksp, &iterations));
  Expect(iterations == limit);
  limit = 1000;
  PetscCall(set_options(p, "-ksp_max_it 2"));
  PetscCall(solve(p, &iterations));
  Expect(iterations <= plain + 2);
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(own_arrays),
                                SCENARIO(kept_reference),
                                SCENARIO(work_vectors_have_the_dm),
                                SCENARIO(only_one_vector_is_nested),
                                SCENARIO(one_rank_has_no_host_array),
                                SCENARIO(a_monitor_changes_the_limit),
                                {0}};

  MPI_Init(&argc, &argv);
  return run_all(argc, argv, scenarios) || MPI_Finalize();
}
