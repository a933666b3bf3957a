"""Checks an installed pipeflex beside Debian's real and complex petsc4py. `ci/test-install` runs it."""

import os
import subprocess
import sys
import unittest

START = "import petsc4py, sys; petsc4py.init(sys.argv); from petsc4py import PETSc"
VIEW = "ksp = PETSc.KSP().create(); ksp.setFromOptions(); print(ksp.getType(), sys.argv[1:])"


def run(*lines, **settings):
    command = [sys.executable, "-c", "\n".join(lines), "-ksp_type", "cgfcg"]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, timeout=120, check=False)


class Import(unittest.TestCase):
    def test_registers_before_and_after_the_start(self):
        for lines in (("import pipeflex", START), (START, "import pipeflex")):
            done = run(*lines, VIEW)
            self.assertEqual(done.stdout, "cgfcg ['-ksp_type', 'cgfcg']\n", done.stderr)

    def test_leaves_the_arguments_alone(self):
        done = run("import pipeflex", "from petsc4py import PETSc", "print(PETSc.Options().hasName('ksp_type'))")
        self.assertEqual(done.stdout, "False\n", done.stderr)

    def test_the_library_serves_dll_append(self):
        path = run("import pipeflex; print(pipeflex.library_path())").stdout.strip()
        done = run(START, VIEW, PETSC_OPTIONS=f"-dll_append {path}")
        self.assertTrue(done.stdout.startswith("cgfcg"), done.stderr)

    def test_another_petsc_is_refused(self):
        done = run("import pipeflex", PETSC_DIR="/usr/lib/petscdir/petsc-complex")
        self.assertIn("ImportError: pipeflex was built for another PETSc", done.stderr)


if __name__ == "__main__":
    unittest.main()
