"""Runs the tests at the end of PETSc's ksp, snes and ts examples with each of our types, beside PETSc's own."""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

# Ours must succeed where the first of these that succeeds does.
PEERS = {
    "pipefcg": ("pipefcg", "fcg"),
    "pipegcr": ("pipegcr", "gcr"),
    "pipefgmres": ("pipefgmres", "fgmres"),
    "cgfcg": ("fcg",),
    "cgfgmres": ("fgmres",),
    "sstepfcg": ("fcg",),
    "sstepfgmres": ("fgmres",),
}
MET_REQUIREMENTS = {"!single", "!complex", "double"}
MOST_RANKS = 4
LEFT_OUT = {
    # Its preconditioner is singular. PETSc's solvers report convergence there at a true residual of 0.7.
    "ksp-ksp-tests-ex47",
    # Newton's method wanders there, and rounding decides if it ends. It does with fgmres, but not with gcr.
    "snes-tests-ex4",
}
FAILURE = re.compile(r"did not converge|PETSC ERROR|Linear solve converged due to CONVERGED_ITS")


@dataclass(frozen=True)
class Case:
    program: Path
    name: str
    ranks: int
    arguments: str


@dataclass(frozen=True)
class Outcome:
    """The iterations of all outer linear solves, or none and why."""

    iterations: int
    cause: str = ""


def cases_of(source: Path, program: Path) -> Iterator[Case]:
    """The tests that need no loop, file or further package, and no script to expand them."""
    text = source.read_text(errors="replace").partition("/*TEST")[2].partition("TEST*/")[0].replace("\\\n", " ")
    margin = min((len(found) for found in re.findall(r"^( *)\w+:", text, re.MULTILINE)), default=0)
    for block in re.split(rf"^ {{{margin}}}(?=\w+:)", text, flags=re.MULTILINE):
        suffix, ranks, arguments, requires, todo = (
            " ".join(re.findall(rf"^ *{key}: *(.*)", block, re.MULTILINE))
            for key in ("suffix", "nsize", "args", "requires", "TODO")
        )
        is_plain = block.startswith("test:") and not todo and not re.search(r"[{$'\"]|preonly", arguments + ranks)
        if is_plain and set(requires.split()) <= MET_REQUIREMENTS and int(ranks or 1) <= MOST_RANKS:
            yield Case(program, f"{program.name} {suffix}".strip(), int(ranks or 1), arguments)


def build(source: Path, program: Path) -> list[Case]:
    cases = list(cases_of(source, program))
    if cases and not program.exists():
        flags = shlex.split(subprocess.check_output(["pkg-config", "--cflags", "--libs", "PETSc"], text=True))
        subprocess.run(
            ["mpicc", "-w", str(source), *flags, "-lm", "-o", str(program)], capture_output=True, check=False
        )
    return cases if program.exists() else []


def run(case: Case, solver: str, plugin: Path | None, seconds: float) -> Outcome:
    command = ["timeout", "-k", "2", str(seconds), *(["mpirun", "-n", str(case.ranks)] if case.ranks > 1 else [])]
    command += [str(case.program), *case.arguments.split(), "-ksp_type", solver]
    command += ["-ksp_converged_reason", "-snes_converged_reason", *(["-dll_append", str(plugin)] if plugin else [])]
    with tempfile.TemporaryDirectory() as scratch:
        quick_start = {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,vader", "OMPI_MCA_ess_singleton_isolated": "1"}
        settings = {**os.environ, **quick_start, "OMPI_MCA_mpi_yield_when_idle": "1", "TMPDIR": scratch}
        done = subprocess.run(
            command, cwd=scratch, env=settings, stdin=subprocess.DEVNULL, capture_output=True, check=False
        )
    output = (done.stdout + done.stderr).decode(errors="replace")
    if done.returncode or FAILURE.search(output):
        reason = re.search(r"DIVERGED_\w+|CONVERGED_ITS", output)
        return Outcome(0, "timeout" if done.returncode == 124 else reason[0] if reason else "an error")
    return Outcome(sum(map(int, re.findall(r"Linear solve converged due to \w+ iterations (\d+)", output))))


def compare(case: Case, plugin: Path, seconds: float) -> list[tuple[bool, str]]:
    """For each of our types that has a peer to be held against: whether it did as well, and how it did."""
    known: dict[str, Outcome] = {"fgmres": run(case, "fgmres", None, seconds)}
    if known["fgmres"] in (Outcome(0), Outcome(0, "timeout")):
        return []

    def peer_iterations(name: str) -> int:
        if name not in known:
            known[name] = run(case, name, None, seconds)
        return known[name].iterations

    verdicts = []
    for solver, peers in PEERS.items():
        peer = next(filter(peer_iterations, peers), None)
        if peer is None:
            continue
        ours, theirs = run(case, solver, plugin, 4 * seconds), known[peer].iterations
        holds = not ours.cause and ours.iterations <= 2 * theirs + 5
        verdicts.append((holds, f"{case.name}: {solver} {ours.cause or ours.iterations}, {peer} {theirs}"))
    return verdicts


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="run the programs whose name, such as snes-tutorials-ex5, ends so")
    parser.add_argument("--plugin", type=Path, required=True)
    parser.add_argument("--sources", type=Path, required=True, help="PETSc's src directory")
    parser.add_argument("--programs", type=Path, required=True, help="where the built examples are kept")
    parser.add_argument("--seconds", type=float, default=3, help="leave out runs that take PETSc's solver longer")
    options = parser.parse_args()
    if not shutil.which("mpicc"):
        parser.error("mpicc is not on the path")
    options.programs.mkdir(parents=True, exist_ok=True)

    jobs = []
    for source in sorted(path for part in ("ksp", "snes", "ts") for path in (options.sources / part).rglob("ex*.c")):
        name = "-".join(source.relative_to(options.sources).with_suffix("").parts)
        if name not in LEFT_OUT and (not options.only or name.endswith(tuple(options.only))):
            jobs.append((source, options.programs.resolve() / name))
    passed = failed = 0
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        cases = [case for built in pool.map(lambda job: build(*job), jobs) for case in built]
        judge = partial(compare, plugin=options.plugin.resolve(), seconds=options.seconds)
        results = list(pool.map(judge, cases))
    for case, verdicts in zip(cases, results, strict=True):
        # Jobs that share cores can hold each other up for long, so a failure counts only if it recurs alone.
        for holds, text in verdicts if all(holds for holds, _ in verdicts) else judge(case):
            passed, failed = passed + holds, failed + (not holds)
            if not holds:
                print(text, flush=True)
    print(f"{passed} passed, {failed} failed")
    return int(failed > 0 or passed == 0)


if __name__ == "__main__":
    sys.exit(main())
