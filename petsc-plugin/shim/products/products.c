/* Takes over the products of a SeqAIJ block for the length of a solve. Each is offered to the Rust side, and is PETSc's
   if that declines. */
#include "solver.h"

const char *const pfx_matmult_names[] = {"petsc", "auto", "simd", "PfxMatmult", "", NULL};

typedef struct {
  PetscErrorCode (*multiply)(Mat, Vec, Vec);
  PetscErrorCode (*multiply_add)(Mat, Vec, Vec, Vec);
} Products;

/* Those that PETSc gives a new SeqAIJ matrix and a new MPIAIJ one. */
static Products of_sequential, of_parallel;

static PetscErrorCode get_products(Mat matrix, Products *products)
{
  PetscFunctionBegin;
  PetscCall(MatGetOperation(matrix, MATOP_MULT_ADD, (void *)&products->multiply_add));
  PetscCall(MatGetOperation(matrix, MATOP_MULT, (void *)&products->multiply));
  PetscFunctionReturn(0);
}

static PetscErrorCode learn_products(MatType type, Products *products)
{
  Mat sample;

  PetscFunctionBegin;
  if (products->multiply) PetscFunctionReturn(0);
  PetscCall(MatCreate(PETSC_COMM_SELF, &sample));
  /* Keeps -mat_seqaij_type away. */
  PetscCall(MatSetOptionsPrefix(sample, "pipeflex_sample_"));
  PetscCall(MatSetType(sample, type));
  PetscCall(get_products(sample, products));
  PetscCall(MatDestroy(&sample));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_describe_block(Mat matrix, PfxBlock *block)
{
  const PetscInt *offsets, *columns;
  PetscScalar    *values;
  PetscInt        rows, width;
  PetscMemType    memory;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(matrix, &rows, &width));
  /* Unlike MatGetRowIJ(), this logs no event. */
  PetscCall(MatSeqAIJGetCSRAndMemType(matrix, &offsets, &columns, &values, &memory));
  *block = (PfxBlock){.rows             = (size_t)rows,
                      .width            = (size_t)width,
                      .has_wide_indices = sizeof(PetscInt) == 8,
                      .offsets          = offsets,
                      .columns          = columns,
                      .values           = values};
  if (offsets && columns && values && PetscMemTypeHost(memory)) block->entries = (size_t)offsets[rows];
  pfx_version((PetscObject)matrix, &block->id, &block->state);
  PetscFunctionReturn(0);
}

/* y = A x + z, where z may be y or null. It logs the flops that PETSc would. */
static PetscErrorCode offer(Mat matrix, Vec x, Vec z, Vec y, bool *is_done)
{
  PfxProduct product = {.is_done = false};
  PfxBlock   block;

  PetscFunctionBegin;
  PetscCall(pfx_describe_block(matrix, &block));
  PetscCall(VecGetArrayRead(x, &product.x));
  PetscCall((z == y ? VecGetArray : VecGetArrayWrite)(y, &product.y));
  if (z == y) product.z = product.y;
  else if (z) PetscCall(VecGetArrayRead(z, &product.z));
  const PetscErrorCode error = pfx_rust->multiply(matrix, &block, &product);
  if (z && z != y) PetscCall(VecRestoreArrayRead(z, &product.z));
  PetscCall((z == y ? VecRestoreArray : VecRestoreArrayWrite)(y, &product.y));
  PetscCall(VecRestoreArrayRead(x, &product.x));
  PetscCall(error);
  *is_done = product.is_done;
  if (*is_done) PetscCall(PetscLogFlops(2.0 * (double)block.entries - (z ? 0.0 : (double)product.filled_rows)));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply(Mat matrix, Vec x, Vec y)
{
  bool is_done = false;

  PetscFunctionBegin;
  if (pfx_rust->serves(matrix)) PetscCall(offer(matrix, x, NULL, y, &is_done));
  if (!is_done) PetscCall(of_sequential.multiply(matrix, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_add(Mat matrix, Vec x, Vec z, Vec y)
{
  bool is_done = false;

  PetscFunctionBegin;
  if (pfx_rust->serves(matrix)) PetscCall(offer(matrix, x, z, y, &is_done));
  if (!is_done) PetscCall(of_sequential.multiply_add(matrix, x, z, y));
  PetscFunctionReturn(0);
}

static const Products ours = {multiply, multiply_add};

static bool are_same(Products a, Products b)
{
  return a.multiply == b.multiply && a.multiply_add == b.multiply_add;
}

/* Whether the application has left alone the products of a SeqAIJ or MPIAIJ matrix. */
PetscErrorCode pfx_has_plain_product(Mat matrix, bool *is_plain)
{
  PetscBool is_parallel;
  Products  present;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix, MATMPIAIJ, &is_parallel));
  Products *const original = is_parallel ? &of_parallel : &of_sequential;
  PetscCall(learn_products(is_parallel ? MATMPIAIJ : MATSEQAIJ, original));
  PetscCall(get_products(matrix, &present));
  *is_plain = are_same(present, *original) || are_same(present, ours);
  PetscFunctionReturn(0);
}

/* Replaces each product that is still the one in `from`. */
static PetscErrorCode exchange_products(Mat matrix, Products from, Products to)
{
  Products present;

  PetscFunctionBegin;
  PetscCall(get_products(matrix, &present));
  if (present.multiply == from.multiply) PetscCall(MatSetOperation(matrix, MATOP_MULT, (void *)to.multiply));
  if (present.multiply_add == from.multiply_add)
    PetscCall(MatSetOperation(matrix, MATOP_MULT_ADD, (void *)to.multiply_add));
  PetscFunctionReturn(0);
}

/* The block lives until it is handed back, even if its owner lets go of it. */
PetscErrorCode pfx_take_over(Mat block)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)block));
  PetscCall(exchange_products(block, of_sequential, ours));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_hand_back(Mat block)
{
  PetscFunctionBegin;
  PetscCall(exchange_products(block, ours, of_sequential));
  PetscCall(MatDestroy(&block));
  PetscFunctionReturn(0);
}
