# shellcheck shell=bash
# Sourced by the scripts here. Enters the project's root, and installs what is missing.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

target=${CARGO_TARGET_DIR:-$PWD/target}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/pipeflex
export target cache

# Lets Open MPI run in a container, and on fewer cores than ranks.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
export OMPI_MCA_btl=${OMPI_MCA_btl:-^openib,ofi} OPENBLAS_NUM_THREADS=1

fail() {
  echo "${0##*/}: $*" >&2
  exit 1
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  else
    command -v sudo >/dev/null || fail "run this as root, or install sudo: $*"
    sudo "$@"
  fi
}

need_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "Not Debian or Ubuntu. These packages, or their equivalents, must be installed: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  echo "Installing ${missing[*]}" >&2
  as_root apt-get update -qq >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

version=$(sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
oldest_rust=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
export version

rust_is_recent() {
  printf '%s\n' "$oldest_rust" "$(cargo --version 2>/dev/null | cut -d' ' -f2)" | sort -CV
}

need_rust() {
  rust_is_recent && return
  export PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
  rust_is_recent && return
  if command -v rustup >/dev/null; then
    rustup toolchain install stable >/dev/null 2>&1 && export RUSTUP_TOOLCHAIN=stable
  else
    if ! command -v curl >/dev/null && can_install; then need_packages curl ca-certificates; fi
    curl --proto '=https' -sf https://sh.rustup.rs 2>/dev/null | sh -s -- -y --no-modify-path >&2 || true
  fi
  rust_is_recent || fail "Rust $oldest_rust or later is missing: load its module, or get it from rustup.rs or as rust from conda-forge"
}

can_install() {
  command -v apt-get >/dev/null && { ((EUID == 0)) || sudo -n true 2>/dev/null || { [[ -t 0 ]] && id -nG | grep -qw sudo; }; }
}

# Makes sure that the command after the first three arguments succeeds. They are: what it looks for, Debian's packages
# with that, and how else to get it.
need() {
  local what=$1 packages remedy=$3
  read -ra packages <<<"$2"
  shift 3
  "$@" >/dev/null 2>&1 && return
  if can_install; then need_packages "${packages[@]}"; fi
  "$@" >/dev/null 2>&1 || fail "$what is missing: $remedy, or apt install ${packages[*]}"
}

# With PETSC_DIR set, PETSc and its MPI are the user's own.
need_build_tools() {
  need_packages build-essential pkg-config libclang-dev
  [[ -n ${PETSC_DIR:-} ]] || need_packages libpetsc-real-dev openmpi-bin
  need_rust
}

# Builds with these arguments to Cargo, and prints what pkg-config knows the PETSc by.
build_and_name_petsc() {
  cargo build --locked --message-format=json-render-diagnostics "$@" |
    sed -n 's/.*"PIPEFLEX_PETSC_PACKAGE","\([^"]*\)".*/\1/p'
}

# The value of one of the chosen PETSc's settings, such as CC.
petsc_setting() {
  local prefix=${PETSC_DIR:+$PETSC_DIR/${PETSC_ARCH:-}}
  sed -n "s/^$1 *= *//p" "${prefix:-$(pkg-config --variable=prefix PETSc)}/lib/petsc/conf/petscvariables" | tail -n 1
}

# A program of that PETSc's MPI, such as mpicc or mpiexec.
mpi_tool() {
  local compiler=${MPICC:-$(petsc_setting CC)}
  if [[ $compiler == /* && -x ${compiler%/*}/$1 ]]; then echo "${compiler%/*}/$1"; else echo "$1"; fi
}

export newest_petsc=3.26.1 mpich_petsc=3.24.6

# Makes a virtual environment in the cache, with PyPI packages in it, and prints its path.
need_environment() {
  local environment=$cache/$1
  shift
  if [[ ! -e $environment/complete ]]; then
    need_packages python3-venv
    python3 -m venv "$environment"
    "$environment/bin/pip" install --quiet "$@" >&2 || fail "pip could not install $*"
    touch "$environment/complete"
  fi
  echo "$environment"
}

# Builds a version of PETSc from PyPI once, in about ten minutes, and makes it the chosen one. With "mpich" as the
# second argument it gets an MPI of its own, in a place where the dynamic loader does not look. With "viennacl" it gets
# device vectors, on an OpenCL device that is the processor.
use_petsc() {
  local version=$1 variant=${2:-openmpi} compiler=mpicc options=--with-cxx=0 environment
  need_packages libopenmpi-dev openmpi-bin liblapack-dev
  case $variant in
    mpich) compiler=$(need_environment mpich mpich)/bin/mpicc ;;
    viennacl)
      need_packages libviennacl-dev pocl-opencl-icd ocl-icd-opencl-dev
      options="--with-opencl=1 --with-viennacl=1 --with-cuda=0 CXXOPTFLAGS='-O1'"
      ;;
  esac
  environment=$(MPICC=$compiler PETSC_CONFIGURE_OPTIONS="--with-fc=0 $options COPTFLAGS='-O3'" \
    need_environment "petsc-$version-$variant" "petsc==$version") || exit
  PETSC_DIR=$("$environment/bin/python" -c 'import petsc; print(petsc.get_petsc_dir())')
  export PETSC_DIR PETSC_ARCH='' CARGO_TARGET_DIR=$target/petsc-$version-$variant
  echo "# PETSc $version with $variant"
}
