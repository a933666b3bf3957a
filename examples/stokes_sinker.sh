#!/usr/bin/env bash
# The paper's 2D Stokes sinker: PETSc's tutorial ex43, unmodified, with each of six inner solvers.
# Usage: examples/stokes_sinker.sh [ELEMENTS_PER_EDGE [BLOCKS]]. PLUGIN names a libpipeflex.so already built.
# The tutorial comes with Debian's PETSc, so that one is used.
unset PETSC_DIR PETSC_ARCH
# shellcheck source=ci/common.sh
source "$(dirname "$0")/../ci/common.sh"

elements=${1:-64}
blocks=${2:-64}
version=$(need_build_tools && pkg-config --modversion PETSc | cut -d. -f1,2)
need_packages "libpetsc$version-dev-examples"
if [[ -z ${PLUGIN:-} ]]; then
  need_rust
  cargo build --release --locked --lib
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
read -ra flags <<<"$(pkg-config --cflags --libs PETSc)"
mpicc -O2 "/usr/share/petsc/$version/share/petsc/examples/src/ksp/ksp/tutorials/ex43.c" "${flags[@]}" -lm -o "$scratch/ex43"

u=-stokes_fieldsplit_u_
options=(
  -dll_append "${PLUGIN:-$target/release/libpipeflex.so}"
  -mx "$elements" -my "$elements" -c_str 2 -sinker_eta0 1 -sinker_eta1 25 -sinker_r 0.25
  -stokes_ksp_type fgmres -stokes_ksp_rtol 1e-6 -stokes_ksp_max_it 200 -stokes_ksp_converged_reason
  # The tutorial's preconditioning matrix has the scaled pressure mass matrix as its last block.
  -stokes_pc_type fieldsplit -stokes_pc_fieldsplit_type schur -stokes_pc_fieldsplit_schur_fact_type upper
  -stokes_pc_fieldsplit_schur_precondition a11 -stokes_fieldsplit_p_ksp_type preonly -stokes_fieldsplit_p_pc_type jacobi
  "${u}ksp_max_it" 100 "${u}ksp_converged_reason" "${u}pc_type" bjacobi "${u}pc_bjacobi_blocks" "$blocks"
  "${u}sub_ksp_type" cg "${u}sub_ksp_max_it" 5 "${u}sub_ksp_norm_type" none "${u}sub_ksp_convergence_test" skip
  "${u}sub_pc_type" jacobi
)

printf '%-12s %6s %7s %7s  %s\n' "inner solver" outer paper inner reason
for row in fcg:8 pipefcg:8 gcr:18-23 pipegcr:12-16 fgmres:19 pipefgmres:19; do
  timeout 3600 mpirun -n 2 "$scratch/ex43" "${options[@]}" "${u}ksp_type" "${row%:*}" </dev/null |
    awk -v solver="${row%:*}" -v paper="${row#*:}" '
      /stokes_fieldsplit_u_ solve/ { inner += $NF }
      /Linear stokes_ solve/ { printf "%-12s %6d %7s %7d  %s\n", solver, $NF, paper, inner, $(NF - 2) }'
done
