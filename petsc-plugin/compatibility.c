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

/* Calls only functions whose interface is the same in every version and configuration of PETSc. */
PetscErrorCode pfx_check_host(void)
{
  const void *ours = linked_symbol("PetscGetVersion"), *theirs = dlsym(RTLD_DEFAULT, "PetscGetVersion");
  char        version[256] = "", expected[32], message[1024];

  snprintf(expected, sizeof expected, "%d.%d.", PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR);
  if (PETSC_COMM_WORLD == MPI_COMM_NULL) {
    /* Python hides its libpetsc from plugins, which then see only their own, idle copy. */
    fprintf(stderr, "pipeflex: PETSc is not initialized in %s. Call PetscInitialize() first; if the program did, it uses a different libpetsc, and pipeflex must be rebuilt with that PETSC_DIR.\n", file_of(ours));
    return PETSC_ERR_LIB;
  }
  (void)PetscGetVersion(version, sizeof version);
  if ((!ours || ours == theirs) && (!PETSC_VERSION_RELEASE || strstr(version, expected))) return 0;
  snprintf(message, sizeof message, "pipeflex was built for PETSc %s%d in %s, but this program uses a different libpetsc: %s (%s). Rebuild pipeflex with the program's PETSC_DIR.", expected, PETSC_VERSION_SUBMINOR, file_of(ours), file_of(theirs), version);
  return PetscError(PETSC_COMM_SELF, __LINE__, __func__, __FILE__, PETSC_ERR_LIB, PETSC_ERROR_INITIAL, "%s", message);
}
