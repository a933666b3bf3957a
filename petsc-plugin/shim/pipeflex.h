/* For programs that link with pipeflex. Those that load it with -dll_append need no header. */
#pragma once

#include <petscksp.h>

#define KSPPIPEFLEX "pipeflex"
#define KSPCGFCG "cgfcg"
#define KSPCGFGMRES "cgfgmres"
#define KSPSSTEPFCG "sstepfcg"
#define KSPSSTEPFGMRES "sstepfgmres"

/* Registers the solvers. Call it after PetscInitialize() and before KSPSetType() or KSPSetFromOptions(). */
PETSC_EXTERN PetscErrorCode PipeflexRegister(void);
