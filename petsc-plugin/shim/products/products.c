/* Takes over the products of a SeqAIJ block for the length of a solve. Each is offered to the Rust side, and is PETSc's
   if that declines. */
#include "solver.h"

const char *const pfx_matmult_names[] = {"petsc", "auto", "simd", "PfxMatmult", "", NULL};

enum { MULTIPLY, MULTIPLY_ADD, TRANSPOSED, TRANSPOSED_ADD, KINDS };

static const MatOperation operations[KINDS] = {[MULTIPLY]       = MATOP_MULT,
                                               [MULTIPLY_ADD]   = MATOP_MULT_ADD,
                                               [TRANSPOSED]     = MATOP_MULT_TRANSPOSE,
                                               [TRANSPOSED_ADD] = MATOP_MULT_TRANSPOSE_ADD};

typedef PetscErrorCode (*Multiply)(Mat, Vec, Vec);
typedef PetscErrorCode (*MultiplyAdd)(Mat, Vec, Vec, Vec);

/* The function that a matrix has for each kind of product. */
typedef struct {
  void *function[KINDS];
} Products;

/* Those that PETSc gives a new SeqAIJ matrix and a new MPIAIJ one. */
static Products of_sequential, of_parallel;

static PetscErrorCode get_products(Mat matrix, Products *products)
{
  PetscFunctionBegin;
  for (int kind = 0; kind < KINDS; kind++)
    PetscCall(MatGetOperation(matrix, operations[kind], (void *)&products->function[kind]));
  PetscFunctionReturn(0);
}

static PetscErrorCode learn_products(MatType type, Products *products)
{
  Mat sample;

  PetscFunctionBegin;
  if (products->function[MULTIPLY]) PetscFunctionReturn(0);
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

/* Offers a PfxProduct of these vectors, and logs the flops that PETSc would. */
static PetscErrorCode offer(Mat matrix, bool is_transposed, Vec x, Vec z, Vec y, bool *is_done)
{
  PfxProduct product = {.is_transposed = is_transposed};
  PfxBlock   block;

  PetscFunctionBegin;
  *is_done = false;
  if (!pfx_rust->serves(matrix)) PetscFunctionReturn(0);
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
  if (*is_done) PetscCall(PetscLogFlops((PetscLogDouble)product.flops));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply(Mat matrix, Vec x, Vec y)
{
  bool is_done;

  PetscFunctionBegin;
  PetscCall(offer(matrix, false, x, NULL, y, &is_done));
  if (!is_done) PetscCall(((Multiply)of_sequential.function[MULTIPLY])(matrix, x, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_add(Mat matrix, Vec x, Vec z, Vec y)
{
  bool is_done;

  PetscFunctionBegin;
  PetscCall(offer(matrix, false, x, z, y, &is_done));
  if (!is_done) PetscCall(((MultiplyAdd)of_sequential.function[MULTIPLY_ADD])(matrix, x, z, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_transposed_add(Mat matrix, Vec x, Vec z, Vec y)
{
  bool is_done;

  PetscFunctionBegin;
  if (z != y) PetscCall(VecCopy(z, y));
  PetscCall(offer(matrix, true, x, y, y, &is_done));
  if (!is_done) PetscCall(((MultiplyAdd)of_sequential.function[TRANSPOSED_ADD])(matrix, x, y, y));
  PetscFunctionReturn(0);
}

static PetscErrorCode multiply_transposed(Mat matrix, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(VecZeroEntries(y));
  PetscCall(multiply_transposed_add(matrix, x, y, y));
  PetscFunctionReturn(0);
}

static const Products ours = {{[MULTIPLY]       = (void *)multiply,
                               [MULTIPLY_ADD]   = (void *)multiply_add,
                               [TRANSPOSED]     = (void *)multiply_transposed,
                               [TRANSPOSED_ADD] = (void *)multiply_transposed_add}};

static bool are_same(Products a, Products b)
{
  return !memcmp(&a, &b, sizeof a);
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
  for (int kind = 0; kind < KINDS; kind++)
    if (present.function[kind] == from.function[kind])
      PetscCall(MatSetOperation(matrix, operations[kind], to.function[kind]));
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
