#!/bin/sh
# Runs cargo so that the mpi crate, which looks for an MPI by itself, finds PETSc's. It is for release builds,
# and reads PETSC_DIR, PETSC_ARCH, CARGO_TARGET_DIR and CARGO.
set -eu
cargo=${CARGO:-cargo}

petsc_compiler() {
    set -- PETSc
    [ -z "${PETSC_DIR-}" ] || set -- "$PETSC_DIR/${PETSC_ARCH-}"/lib/pkgconfig/[Pp][Ee][Tt][Ss]c*.pc
    pkg-config --variable=ccompiler "$1" 2>/dev/null | cut -d' ' -f1
}

# The folder of the mpi.h that the compiler includes, or nothing.
mpi_headers() {
    scratch=$(mktemp -d)
    echo '#include <mpi.h>' >"$scratch/mpi.c"
    "$1" -E "$scratch/mpi.c" 2>/dev/null | sed -n 's|^#[^"]*"\(.*\)/mpi\.h".*|\1|p' | head -n 1
    rm -r "$scratch"
}

compiler=${MPICC:-$(petsc_compiler)}
headers=$(mpi_headers "$compiler")
# The build script says what is wrong.
[ -n "$headers" ] || exec "$cargo" "$@"

# The crate takes mpicc by default. Setting nothing then lets make and plain cargo share one build.
[ "$compiler" = mpicc ] || export MPICC="$compiler"
# It learns the folder of the headers from -show, which Cray's compilers lack.
"$compiler" -show >/dev/null 2>&1 || export BINDGEN_EXTRA_CLANG_ARGS="-I'$headers' ${BINDGEN_EXTRA_CLANG_ARGS-}"

# Cargo would keep the crate as it was built for another MPI.
record=${CARGO_TARGET_DIR:-target}/release/mpi-used
used="$headers $(cksum <"$headers/mpi.h") ${MPICC-} ${MPI_PKG_CONFIG-} ${CRAY_MPICH_DIR-}"
if [ -f "$record" ]; then
    [ "$(cat "$record")" = "$used" ] || "$cargo" clean --quiet --release --locked -p mpi-sys
elif [ -n "${MPICC-}" ]; then
    "$cargo" clean --quiet --release --locked -p mpi-sys
fi
mkdir -p "$(dirname "$record")"
echo "$used" >"$record"

exec "$cargo" "$@"
