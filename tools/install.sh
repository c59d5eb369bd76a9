#!/usr/bin/env bash
# Prepare a Python environment that holds Firedrake and feot.
#
#   tools/install.sh                    .venv, with feot (editable) and the test tools
#   tools/install.sh --stack-only DIR   Firedrake alone, in the environment DIR
#
# PETSc and Firedrake are built once, under $FEOT_CACHE. Each stage leaves a
# stamp when it ends, so an interrupted run resumes at the stage that it was in.
set -euo pipefail

PETSC_VERSION=3.26.0
FIREDRAKE_VERSION=2026.10.0
SYSTEM_PACKAGES=(
  build-essential gfortran pkg-config flex bison cmake ninja-build libopenblas-dev
  libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libmumps-ptscotch-dev libptscotch-dev
  libscalapack-openmpi-dev libsuitesparse-dev libhwloc-dev libmetis-dev zlib1g-dev
  ca-certificates
)

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
PINS=$ROOT/tools/constraints.txt
PYTHON=${PYTHON:-python3}
CACHE=${FEOT_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/feot}
VENV=$ROOT/.venv
STACK_ONLY=no
unset PYTHONDONTWRITEBYTECODE  # packages are compiled as they are first imported, which is quicker
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1

say() { printf 'feot: %s\n' "$*"; }
die() { say "$*" >&2; exit 1; }

install_system_packages() {
  local missing=() package sudo=()
  if ! command -v dpkg-query >/dev/null; then
    say "not a Debian system: assuming that these are installed: $*"
    return
  fi
  for package in "$@"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  say "installing system packages (about 1 min): ${missing[*]}"
  if ((EUID != 0)); then
    command -v sudo >/dev/null || die "no sudo: have root run 'apt-get install ${missing[*]}'"
    sudo=(sudo)
  fi
  local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive)
  "${apt[@]}" dpkg --configure -a  # finishes an interrupted apt-get
  "${apt[@]}" apt-get -qq update
  "${apt[@]}" apt-get -qq install -y --no-install-recommends "${missing[@]}" >/dev/null
}

# stage NAME DESCRIPTION: run the function NAME, unless its stamp says that it is done.
stage() {
  local log=$STACK/logs/$1.log start=$SECONDS status
  [[ -e $STACK/done/$1 ]] && return
  say "$2; log in $log"
  set +e  # inside a condition, the subshell would ignore its own -e
  (set -e; "$1") >"$log" 2>&1
  status=$?
  set -e
  if ((status)); then
    tail -n 30 "$log" >&2
    die "stage '$1' failed; see $log. Running this again resumes here."
  fi
  touch "$STACK/done/$1"
  say "  done in $((SECONDS - start)) s"
}

# Firedrake's extensions link to libraries in this environment, so it stays in the cache.
build_tools() {
  "$PYTHON" -m venv --clear "$STACK/build"
  "$STACK/build/bin/pip" install -c "$PINS" -U pip setuptools wheel cython numpy pkgconfig \
    pybind11 mpi4py
}

petsc() {
  . "$STACK/build/bin/activate"
  unset PETSC_DIR PETSC_ARCH
  rm -rf "$STACK/source" "$STACK/petsc"
  mkdir "$STACK/source" && cd "$STACK/source"
  pip download --no-deps --no-build-isolation "petsc==$PETSC_VERSION"
  tar xzf "petsc-$PETSC_VERSION.tar.gz" && cd "petsc-$PETSC_VERSION"
  local lib; lib=/usr/lib/$(gcc -print-multiarch)
  ./configure --prefix="$STACK/petsc" PETSC_ARCH=arch-opt --with-cuda=0 --with-cudac=0 \
    --with-c2html=0 --with-debugging=0 --with-fortran-bindings=0 --with-shared-libraries=1 \
    --with-strict-petscerrorcode --with-x=0 --COPTFLAGS=-O2 --CXXOPTFLAGS=-O2 --FOPTFLAGS=-O2 \
    --with-zlib --with-hdf5-include=/usr/include/hdf5/openmpi \
    --with-hdf5-lib="-L$lib/hdf5/openmpi -lhdf5_hl -lhdf5" \
    --with-scalapack-lib=-lscalapack-openmpi --with-ptscotch-include=/usr/include/scotch \
    --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lesmumps -lscotch -lscotcherr" \
    --with-mumps-include=/usr/include \
    --with-mumps-lib="$(printf -- '-l%s_ptscotch ' {d,z,s,c}mumps mumps_common pord)" \
    --with-suitesparse-include=/usr/include/suitesparse \
    --with-suitesparse-lib="$(printf -- '-l%s ' spqr umfpack klu cholmod btf ccolamd colamd \
      camd amd suitesparseconfig)"
  make MAKE_NP="$(nproc)" PETSC_DIR="$PWD" PETSC_ARCH=arch-opt all
  make PETSC_DIR="$PWD" PETSC_ARCH=arch-opt install
  cd "$STACK" && rm -rf source
}

wheel() {
  PETSC_DIR=$STACK/petsc PETSC_ARCH='' HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
    CC=mpicc CXX=mpicxx pip wheel -c "$PINS" --no-cache-dir --no-deps -w "$STACK/wheels" "$@"
}

bindings() {
  . "$STACK/build/bin/activate"
  rm -rf "$STACK/wheels"
  CFLAGS="-O1 -g0" wheel --no-build-isolation "petsc4py==$PETSC_VERSION" &
  local petsc4py=$!
  CFLAGS="-O1 -g0" wheel --no-build-isolation --no-binary h5py h5py
  wheel libsupermesh
  wait "$petsc4py"
  pip install -c "$PINS" "$STACK"/wheels/*.whl rtree firedrake-rtree petsctools
}

firedrake() {
  . "$STACK/build/bin/activate"
  rm -f "$STACK"/wheels/firedrake-*.whl
  CFLAGS="-O2 -g0" wheel --no-build-isolation "firedrake==$FIREDRAKE_VERSION"
}

build_stack() {
  install_system_packages "${SYSTEM_PACKAGES[@]}"
  local abi; abi=$("$PYTHON" -c 'import sys; print(sys.implementation.cache_tag)')
  STACK=$CACHE/firedrake-$FIREDRAKE_VERSION-petsc-$PETSC_VERSION-$abi
  mkdir -p "$STACK/done" "$STACK/logs"
  exec 9>"$STACK/lock"
  flock -n 9 || { say "waiting for another installer that is building in $STACK"; flock 9; }
  [[ -e $STACK/done/firedrake ]] ||
    say "building PETSc and Firedrake, once, in $STACK (about 12 min on 2 cores)"
  stage build_tools "[1/4] build tools (20 s)"
  stage petsc "[2/4] PETSc $PETSC_VERSION (7 min)"
  stage bindings "[3/4] petsc4py, h5py and libsupermesh (3 min)"
  stage firedrake "[4/4] Firedrake $FIREDRAKE_VERSION (1 min)"
  exec 9>&-
}

has_firedrake() { (cd / && "$1" -c 'import firedrake') >/dev/null 2>&1; }

# Debian splits Python into packages; another Python brings these parts itself.
complete_python() {
  command -v "$PYTHON" >/dev/null || install_system_packages python3
  "$PYTHON" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
  "$PYTHON" -c 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' \
    2>/dev/null || install_system_packages python3-dev
}

# One virtual environment cannot inherit from another, so a .pth file joins them.
borrow_firedrake() {
  say "Firedrake already imports in $(command -v "$PYTHON"): skipping the build"
  local site; site=$("$VENV/bin/python" -c 'import site; print(site.getsitepackages()[0])')
  (cd / && "$PYTHON" -c '
import sys
print("import site; " + "; ".join(f"site.addsitedir({p!r})" for p in sys.path if p))'
  ) >"$site/borrowed-firedrake.pth"
}

provide_firedrake() {
  has_firedrake "$VENV/bin/python" && return
  if has_firedrake "$PYTHON"; then
    borrow_firedrake
  else
    build_stack
    say "installing Firedrake in $VENV (40 s)"
    "$VENV/bin/python" -m pip install -q --no-compile -c "$PINS" "$STACK"/wheels/*.whl
  fi
  (cd / && "$VENV/bin/python" -c 'import firedrake') ||
    die "Firedrake does not import in $VENV; delete that folder and run this again"
}

install_feot() {
  local stamp=$VENV/feot-installed pins=(-c "$PINS") wanted
  wanted=$(cat "$ROOT/setup.cfg" "$PINS" <(echo "$ROOT") | sha256sum)
  [[ -x $VENV/bin/feot && $(cat "$stamp" 2>/dev/null) == "$wanted" ]] && return
  # The pins must not replace packages that someone else's Firedrake was built against.
  compgen -G "$VENV/lib/*/site-packages/borrowed-firedrake.pth" >/dev/null && pins=()
  say "installing feot and its test tools in $VENV (40 s)"
  "$VENV/bin/python" -m pip install -q --no-compile "${pins[@]}" -e "$ROOT[test]"
  (cd / && "$VENV/bin/python" -c 'import feot.problems.transport, feot.io.pictures')
  echo "$wanted" >"$stamp"
}

main() {
  if [[ ${1:-} == --stack-only && $# == 2 ]]; then
    STACK_ONLY=yes VENV=$(realpath -m "$2")
  elif (($#)); then
    die "usage: $0 [--stack-only DIR]"
  fi
  CACHE=$(realpath -m "$CACHE")
  complete_python
  # By its full path, since the stages activate another environment.
  PYTHON=$("$PYTHON" -c 'import sys; print(sys.executable)')
  "$VENV/bin/python" -m pip --version >/dev/null 2>&1 || "$PYTHON" -m venv "$VENV"
  provide_firedrake
  [[ $STACK_ONLY == yes ]] || install_feot
  say "ready: $VENV/bin/python"
}

main "$@"; exit
