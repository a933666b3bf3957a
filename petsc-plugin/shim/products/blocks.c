/* Finds the local AIJ blocks that a solve may multiply with: those of the operator, and those inside the
   preconditioner. Some getters of PETSc create what they do not find, so only those are called that change nothing. */
#include "solver.h"
#include <petsc/private/pcimpl.h>

typedef struct {
  PfxVisit visit;
  void    *context;
} Search;

static PetscErrorCode search_pc(PC, const Search *);

static bool has_type(void *object, const char *type)
{
  const char *const name = ((PetscObject)object)->type_name;

  return name && !strcmp(name, type);
}

static PetscErrorCode search_ksp(KSP ksp, const Search *search)
{
  PetscFunctionBegin;
  if (ksp && ksp->pc) PetscCall(search_pc(ksp->pc, search));
  PetscFunctionReturn(0);
}

static PetscErrorCode search_matrix(Mat matrix, const Search *search)
{
  PetscBool is_assembled;
  bool      is_plain;

  PetscFunctionBegin;
  if (!matrix) PetscFunctionReturn(0);
  if (has_type(matrix, MATNEST)) {
    PetscInt rows, columns;
    Mat    **parts;

    PetscCall(MatNestGetSubMats(matrix, &rows, &columns, &parts));
    for (PetscInt row = 0; row < rows; row++)
      for (PetscInt column = 0; column < columns; column++) PetscCall(search_matrix(parts[row][column], search));
  } else if (has_type(matrix, MATSCHURCOMPLEMENT)) {
    Mat parts[4];
    KSP inner;

    PetscCall(MatSchurComplementGetSubMatrices(matrix, &parts[0], NULL, &parts[1], &parts[2], &parts[3]));
    for (int k = 0; k < 4; k++) PetscCall(search_matrix(parts[k], search));
    PetscCall(MatSchurComplementGetKSP(matrix, &inner));
    PetscCall(search_ksp(inner, search));
  } else if (has_type(matrix, MATSEQAIJ) || has_type(matrix, MATMPIAIJ)) {
    Mat diagonal, off_diagonal;

    PetscCall(MatAssembled(matrix, &is_assembled));
    PetscCall(pfx_has_plain_product(matrix, &is_plain));
    if (!is_assembled || !is_plain) PetscFunctionReturn(0);
    if (has_type(matrix, MATSEQAIJ)) PetscFunctionReturn(search->visit(matrix, search->context));
    PetscCall(MatMPIAIJGetSeqAIJ(matrix, &diagonal, &off_diagonal, NULL));
    PetscCall(search_matrix(diagonal, search));
    PetscCall(search_matrix(off_diagonal, search));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode search_levels(PC pc, const Search *search)
{
  PetscInt levels;

  PetscFunctionBegin;
  PetscCall(PCMGGetLevels(pc, &levels));
  for (PetscInt level = 0; level < levels; level++) {
    KSP smoother;
    Mat interpolation = NULL;

    PetscCall(PCMGGetSmoother(pc, level, &smoother));
    PetscCall(search_ksp(smoother, search));
    if (level > 0) PetscCall(PCMGGetInterpolation(pc, level, &interpolation));
    PetscCall(search_matrix(interpolation, search));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode search_subsolvers(PC pc, const Search *search)
{
  PetscInt count   = 0;
  KSP     *solvers = NULL;

  PetscFunctionBegin;
  if (has_type(pc, PCBJACOBI)) PetscCall(PCBJacobiGetSubKSP(pc, &count, NULL, &solvers));
  else if (has_type(pc, PCASM)) PetscCall(PCASMGetSubKSP(pc, &count, NULL, &solvers));
  else if (has_type(pc, PCGASM)) PetscCall(PCGASMGetSubKSP(pc, &count, NULL, &solvers));
  else if (has_type(pc, PCFIELDSPLIT)) PetscCall(PCFieldSplitGetSubKSP(pc, &count, &solvers));
  for (PetscInt k = 0; k < count; k++) PetscCall(search_ksp(solvers[k], search));
  /* Only this list is a copy. */
  if (has_type(pc, PCFIELDSPLIT)) PetscCall(PetscFree(solvers));
  PetscFunctionReturn(0);
}

static PetscErrorCode search_pc(PC pc, const Search *search)
{
  PetscFunctionBegin;
  PetscCall(search_matrix(pc->mat, search));
  if (pc->pmat != pc->mat) PetscCall(search_matrix(pc->pmat, search));
  if (!pc->setupcalled) PetscFunctionReturn(0);
  if (has_type(pc, PCMG) || has_type(pc, PCGAMG) || has_type(pc, PCML) || has_type(pc, PCHMG)) {
    PetscCall(search_levels(pc, search));
  } else if (has_type(pc, PCKSP)) {
    KSP inner;

    PetscCall(PCKSPGetKSP(pc, &inner));
    PetscCall(search_ksp(inner, search));
  } else if (has_type(pc, PCCOMPOSITE)) {
    PetscInt count;
    PC       part;

    PetscCall(PCCompositeGetNumberPC(pc, &count));
    for (PetscInt k = 0; k < count; k++) {
      PetscCall(PCCompositeGetPC(pc, k, &part));
      PetscCall(search_pc(part, search));
    }
  } else PetscCall(search_subsolvers(pc, search));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_visit_blocks(KSP ksp, PfxVisit visit, void *context)
{
  return search_ksp(ksp, &(Search){visit, context});
}
