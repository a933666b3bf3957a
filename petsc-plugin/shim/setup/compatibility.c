/* Refuses to run in a program whose libpetsc is not the one that the plugin was built for. */
#define _GNU_SOURCE
#include "bridge.h"
#include <dlfcn.h>

static const char *file_of(const void *address)
{
  Dl_info info;
  return address && dladdr(address, &info) ? info.dli_fname : "an unknown file";
}

/* A symbol of libpetsc as this library's own dependencies define it. */
static const void *linked_symbol(const char *name)
{
  static const char anchor = 0;
  void             *self   = dlopen(file_of(&anchor), RTLD_LAZY | RTLD_NOLOAD);
  const void       *symbol = self ? dlsym(self, name) : NULL;

  if (self) dlclose(self);
  return symbol;
}

static const char *describe(char *text, size_t room, bool is_complex, size_t real_size, size_t index_size)
{
  snprintf(text, room, "%s %zu-bit scalars and %zu-bit indices", is_complex ? "complex" : "real", 8 * real_size,
           8 * index_size);
  return text;
}

/* Null, unless libpetsc has other scalars or indices than its headers had. Its file name does not tell. PETSc need not
 * be running. */
const char *pfx_build_mismatch(void)
{
  static char   message[256];
  char          ours[64], theirs[64];
  PetscDataType scalar, real;
  PetscBool     found;
  size_t        real_size, index_size;

  if (PetscDataTypeFromString("scalar", &scalar, &found) || PetscDataTypeFromString("real", &real, &found)) return NULL;
  if (PetscDataTypeGetSize(real, &real_size) || PetscDataTypeGetSize(PETSC_INT, &index_size)) return NULL;
  describe(ours, sizeof ours, PetscDefined(USE_COMPLEX), sizeof(PetscReal), sizeof(PetscInt));
  if (!strcmp(ours, describe(theirs, sizeof theirs, scalar != real, real_size, index_size))) return NULL;
  snprintf(message, sizeof message, "pipeflex was built for a PETSc with %s, but this one has %s.", ours, theirs);
  return message;
}

/* Under -mpi_linear_solver_server only the first rank returns from PetscInitialize(), and the others would solve with
   PETSc's types. A library that is loaded by an option comes before that, to all. */
PetscErrorCode pfx_check_ranks(void)
{
  PetscErrorCode (*known)(KSP) = NULL;
  PetscBool has_option;
  int       ranks, all_ranks;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(NULL, NULL, "-mpi_linear_solver_server", &has_option));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  PetscCallMPI(MPI_Comm_size(MPI_COMM_WORLD, &all_ranks));
  if (has_option && KSPList) PetscCall(PetscFunctionListFind(KSPList, "petsc_pipefcg", &known));
  PetscCheck(!has_option || ranks > 1 || all_ranks == 1 || known, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "With -mpi_linear_solver_server, only the first rank would get the solvers of pipeflex. Load them on all "
             "with -dll_append /path/to/libpipeflex.so");
  PetscFunctionReturn(0);
}

/* Calls only functions whose interface is the same in every version and configuration of PETSc. */
PetscErrorCode pfx_check_host(void)
{
  const void *ours = linked_symbol("PetscGetVersion"), *theirs = dlsym(RTLD_DEFAULT, "PetscGetVersion");
  char        version[256] = "", expected[32], message[1024];

  snprintf(expected, sizeof expected, "%d.%d.", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR);
  if (PETSC_COMM_WORLD == MPI_COMM_NULL) {
    /* Python hides its libpetsc from plugins, which then see only their own, idle copy. */
    fprintf(stderr,
            "pipeflex: PETSc is not initialized in %s. Call PetscInitialize() first; if the program did, it uses a "
            "different libpetsc, and pipeflex must be rebuilt with that PETSC_DIR.\n",
            file_of(ours));
    return PETSC_ERR_LIB;
  }
  (void)PetscGetVersion(version, sizeof version);
  const bool  is_ours  = (!ours || ours == theirs) && (!PETSC_VERSION_RELEASE || strstr(version, expected));
  const char *mismatch = is_ours ? pfx_build_mismatch() : NULL;
  if (is_ours && !mismatch) return 0;
  if (mismatch) snprintf(message, sizeof message, "%s Rebuild pipeflex for %s.", mismatch, file_of(ours));
  else
    snprintf(message, sizeof message,
             "pipeflex was built for PETSc %s%d in %s, but this program uses a different libpetsc: %s (%s). Rebuild "
             "pipeflex with the program's PETSC_DIR.",
             expected, PETSC_VERSION_SUBMINOR, file_of(ours), file_of(theirs), version);
  return PetscError(PETSC_COMM_SELF, __LINE__, __func__, __FILE__, PETSC_ERR_LIB, PETSC_ERROR_INITIAL, "%s", message);
}
