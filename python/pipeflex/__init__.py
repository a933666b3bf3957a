"""Importing this registers the solvers of pipeflex with the PETSc of petsc4py, now or when that starts."""

import ctypes
import re
import sys
from pathlib import Path

__all__ = ["library_path"]

_REINSTALL = "Build it for this one: pip install --force-reinstall --no-cache-dir, from where it came."
_UNSUPPORTED = 56  # PETSC_ERR_SUP


def library_path() -> str:
    """The path of the plugin, for `-dll_append` in a program of any language."""
    return str(Path(__file__).with_name("libpipeflex.so"))


def _petsc4py_extension() -> str:
    """Found without importing it, which would start PETSc before the program has given it its arguments."""
    loaded = getattr(sys.modules.get("petsc4py.PETSc"), "__file__", None)
    if loaded and not loaded.endswith(".py"):
        return str(loaded)
    import petsc4py.lib

    return str(next(Path(*petsc4py.lib.getPathArchPETSc()).glob("PETSc*.so")))


def _load() -> ctypes.CDLL:
    try:
        theirs, ours = ctypes.CDLL(_petsc4py_extension()), ctypes.CDLL(library_path())
    except OSError as cause:
        raise ImportError(f"pipeflex cannot be loaded beside this petsc4py: {cause}. {_REINSTALL}") from cause
    if len({ctypes.cast(library.PetscInitialize, ctypes.c_void_p).value for library in (theirs, ours)}) > 1:
        raise ImportError(f"pipeflex was built for another PETSc than that of {theirs._name}. {_REINSTALL}")
    ours.pipeflex_build_mismatch.restype = ctypes.c_char_p
    if mismatch := ours.pipeflex_build_mismatch():
        raise ImportError(f"{mismatch.decode()} {_REINSTALL}")
    return ours


def _register() -> None:
    plugin, running = _load(), ctypes.c_int(0)
    plugin.PetscInitialized(ctypes.byref(running))
    if running.value:
        code = plugin.PetscDLLibraryRegister_pipeflex()
    elif re.search(r"[\s,:]", library_path()):
        raise ImportError(f"PETSc cannot load {library_path()!r} by that name as it starts. Import pipeflex after it.")
    else:
        # This leaves the more usual -dll_append to the program.
        code = plugin.PetscOptionsSetValue(None, b"-dll_prepend", bytes(Path(library_path())))
    if code:
        hint = f". With -mpi_linear_solver_server, use -dll_append {library_path()}" if code == _UNSUPPORTED else ""
        raise ImportError(f"PETSc refused the solvers of pipeflex, with error code {code}{hint}")


_register()
