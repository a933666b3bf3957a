"""A recipe for Spack 1.0 or later. In a checkout:

spack repo add packaging/spack_repo/pipeflex
spack dev-build pipeflex@0.1.0
"""

import os

from spack.package import (
    EnvironmentModifications,
    Executable,
    Prefix,
    Spec,
    depends_on,
    license,
    version,
)
from spack_repo.builtin.build_systems.generic import Package


class Pipeflex(Package):
    """Pipelined flexible Krylov solvers that load into any PETSc application."""

    # The archive that ci/dist makes holds all crates, so that the build needs no network.
    url = f"file://{os.getcwd()}/pipeflex-0.1.0.tar.gz"
    manual_download = True

    license("MIT OR Apache-2.0")

    version("0.1.0")

    depends_on("c", type="build")
    depends_on("cxx", type="build")
    depends_on("rust@1.89:", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("mpi")
    depends_on("petsc@3.18:3.26+mpi+shared+double")

    def setup_build_environment(self, env: EnvironmentModifications) -> None:
        env.set("PETSC_DIR", self.spec["petsc"].prefix)
        env.set("PETSC_ARCH", "")
        env.set("CARGO_HOME", os.path.join(self.stage.path, "cargo"))

    def install(self, spec: Spec, prefix: Prefix) -> None:
        # It adds the pipeflex command where it finds libclang.
        Executable("ci/install")("--prefix", prefix)

    def setup_run_environment(self, env: EnvironmentModifications) -> None:
        env.set("PIPEFLEX_LIBRARY", os.path.join(self.prefix.lib, "libpipeflex.so"))
