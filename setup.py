"""Builds the plugin for the PETSc of the environment's petsc4py."""

import os
import re
import subprocess
import sys
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext
from setuptools_rust import Binding, RustExtension

QUESTION = """
import os, petsc4py
config = petsc4py.get_config()
arch = os.environ.get("PETSC_ARCH") or config["PETSC_ARCH"].split(os.pathsep)[0]
print(config["PETSC_DIR"], arch if os.path.isdir(os.path.join(config["PETSC_DIR"], arch)) else "", sep="\\n")
"""


def petsc_of_petsc4py() -> dict[str, str]:
    """Asks a new interpreter, without the settings by which pip hides the environment from a build."""
    isolated = "pip-build-env" in os.environ.get("PYTHONPATH", "")
    hidden = ("PYTHONPATH", "PYTHONNOUSERSITE") if isolated else ()
    settings = {name: value for name, value in os.environ.items() if name not in hidden}
    answer = subprocess.run([sys.executable, "-c", QUESTION], env=settings, capture_output=True, text=True, check=False)
    if answer.returncode == 0:
        directory, arch = answer.stdout.split("\n")[-3:-1]
        return {"PETSC_DIR": directory, "PETSC_ARCH": arch}
    if "PETSC_DIR" in os.environ:
        return {}
    sys.exit(f"pipeflex is built for the PETSc of petsc4py. Install that first, or set PETSC_DIR.\n{answer.stderr}")


class BuildPlugin(build_ext):
    def run(self) -> None:
        os.environ.update(petsc_of_petsc4py())
        super().run()

    def get_ext_filename(self, fullname: str) -> str:
        """PETSc finds a plugin's entry point by its file name, so that must carry no Python tag."""
        return os.path.join(*fullname.split(".")) + ".so"


version = re.findall(r'^version = "(.*)"', Path("Cargo.toml").read_text(), re.MULTILINE)[0]
plugin = RustExtension("pipeflex.libpipeflex", "petsc-plugin/Cargo.toml", binding=Binding.NoBinding, args=["--locked"])
setup(version=version, rust_extensions=[plugin], cmdclass={"build_ext": BuildPlugin})
