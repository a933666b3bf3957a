/* Registers the solvers as a program that is linked with them does. Only the first rank gets here under the server. */
#include <dlfcn.h>
#include <petscksp.h>

typedef PetscErrorCode Registration(void);

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  void *library = dlopen(getenv("PLUGIN"), RTLD_NOW);
  PetscCheck(library, PETSC_COMM_SELF, PETSC_ERR_FILE_OPEN, "%s", dlerror());
  Registration *registration = dlsym(library, "PipeflexRegister");
  if (!registration()) puts("registered");
  return PetscFinalize();
}
