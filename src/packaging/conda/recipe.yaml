# For rattler-build and conda-forge's PETSc. `make conda` builds it from the checkout, as docs/install.md says.
package:
  name: ddschur
  version: 0.1.0

source:
  path: ../../..

build:
  string: ${{ scalar }}_${{ mpi }}_petsc${{ petsc | version_to_buildstring }}_py${{ python | version_to_buildstring }}_0
  script:
    - export PETSC_DIR=$PREFIX PETSC_ARCH= LIBCLANG_PATH=$BUILD_PREFIX/lib OMPI_CC=$CC MPICH_CC=$CC
    - export BINDGEN_EXTRA_CLANG_ARGS=--sysroot=$CONDA_BUILD_SYSROOT CARGO_TARGET_DIR=$PWD/target
    - $PYTHON -m pip install --no-deps --no-build-isolation --verbose .
    # This takes what pip has built, and the Python package then shares the two files.
    - make install PREFIX=$PREFIX PACKAGES=":" CARGO_TARGET_DIR=$PWD/target/python
    - ln -sf ../../../libddschur$SHLIB_EXT ../../../../bin/ddschur $SP_DIR/ddschur/

requirements:
  build:
    - ${{ compiler('c') }}
    - ${{ stdlib('c') }}
    - rust >=1.89
    - clang
    - libclang
    - make
    - pkg-config
  host:
    - ${{ mpi }}
    - hatchling >=1.27
    - petsc ${{ petsc }}.* ${{ scalar }}_*
    - petsc4py
    - pip
    - python
  run:
    # The library reads PETSc's private structs, so it suits only the release that it was built for.
    - ${{ pin_compatible('petsc', lower_bound='x.x.x', upper_bound='x.x.x') }}
    - ${{ mpi }}
    - petsc4py
    - python
    - scipy
  # PETSc bounds the MPI's version. The newest, which the build gets, may not go with FEniCSx.
  ignore_run_exports:
    from_package: ["${{ mpi }}"]

tests:
  - script:
      - ddschur solve --problem poisson3d --cells 20
      - python -c "import ddschur, scipy.sparse as sp; assert ddschur.factorize(2 * sp.identity(3)).solve([2, 2, 2])[0] == 1"

about:
  summary: A hybrid direct/iterative Schur-complement preconditioner for PETSc
  license: BSD-2-Clause
  license_file: LICENSE
