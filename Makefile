# Every target first installs what it needs, unless given PACKAGES=:. PETSC_DIR and PETSC_ARCH, if set, choose the PETSc.

PREFIX ?= /usr/local
PYTHON ?= /usr/bin/python3
CARGO_TARGET_DIR ?= $(CURDIR)/target
OUT := $(CARGO_TARGET_DIR)/release
IS_MACOS := $(filter Darwin,$(shell uname))
LIBRARY := libddschur.$(if $(IS_MACOS),dylib,so)
VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
PETSC_PC := $(if $(PETSC_DIR),$(firstword $(wildcard $(addprefix $(PETSC_DIR)/$(PETSC_ARCH)/lib/pkgconfig/,PETSc.pc petsc.pc PETSc64.pc))),PETSc)
PACKAGES := sh .ci/packages
RUN_CARGO := sh src/configure/cargo.sh
TOOLS := $(CURDIR)/target/tools
PEER := $(CARGO_TARGET_DIR)/peer
MICROMAMBA ?= micromamba
MPIEXEC ?= mpiexec
CONDA := $(CURDIR)/target/conda
CONDA_CREATE = $(MICROMAMBA) create --yes --quiet --override-channels
SCALAR ?= real
# The release that FEniCSx 0.11 is built for.
CONDA_PETSC ?= 3.25
BESIDE ?= fenics-dolfinx slepc4py

export CARGO_TARGET_DIR PETSC_PC MPIEXEC
export PATH := $(PATH):$(HOME)/.cargo/bin
export OPENBLAS_NUM_THREADS := 1
# Containers run as root, and the tests start more ranks than a small machine has cores.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1

.PHONY: build build-packages demo examples test-packages test test-builds test-verdicts conda test-conda lint bench bench-inputs headline tables install uninstall clean

# With --keep-going, the build script can say what is missing even if the mpi crate has failed for want of it.
build: build-packages
	$(RUN_CARGO) build --release --locked --keep-going

build-packages:
	@$(PACKAGES) rust build-essential pkg-config libclang-dev $(if $(PETSC_DIR),,libpetsc-real-dev libopenblas-dev)

petsc = $(shell pkg-config $(1) $(PETSC_PC))
comma := ,
PETSC_LIBRARIES = $(call petsc,--libs) $(patsubst -L%,-Wl$(comma)-rpath$(comma)%,$(call petsc,--libs-only-L))
COMPILE = $(call petsc,--variable=ccompiler) -std=gnu11 -O2 -Wall -Wextra -Werror -Isrc $(patsubst -I%,-isystem%,$(call petsc,--cflags-only-I))
LINK = $(if $(IS_MACOS),,-Wl$(comma)--as-needed) -L$(OUT) -Wl,-rpath,$(OUT) -lddschur $(PETSC_LIBRARIES) -lm
PROGRAMS := $(patsubst %.c,$(OUT)/programs/%,$(notdir $(wildcard petsc-examples/*.c tests/programs/*.c benches/*.c)))

vpath %.c petsc-examples tests/programs benches
# It exports its own MPI functions to the libraries.
$(OUT)/programs/weak: LINK += -rdynamic -ldl
# The library changes with the PETSc, and then the programs must follow.
$(OUT)/programs/%: %.c $(wildcard petsc-examples/*.h benches/*.h) src/ddschur.h $(OUT)/$(LIBRARY)
	@mkdir -p $(@D)
	@$(COMPILE) $< -o $@ $(LINK)

# In a second make, because pkg-config can be asked only once the packages are there.
examples: build
	@$(MAKE) --no-print-directory --silent $(PROGRAMS)

demo: examples
	$(MPIEXEC) -n 2 $(OUT)/programs/aij -dll_append $(OUT)/$(LIBRARY) -pc_type ddschur -ksp_type ddschur

test-packages:
	@$(PACKAGES) python3-scipy python3-pytest python3-pytest-xdist valgrind cmake $(if $(PETSC_DIR),,gfortran python3-petsc4py python3-slepc4py libpetsc3.18-dev-examples)

test: examples test-packages
	$(RUN_CARGO) test --release --locked
	$(PYTHON) -m pytest -q -n 3 tests $(PYTEST)

test-builds:
	sh .ci/builds

test-verdicts: examples test-packages
	$(PYTHON) tests/verdicts.py $(VERDICTS)

$(CONDA)/builder/bin/rattler-build:
	$(CONDA_CREATE) --prefix $(CONDA)/builder --channel conda-forge rattler-build

# The build keeps the environment, which may say how cargo reaches its registry.
conda: $(CONDA)/builder/bin/rattler-build
	$< build --recipe src/packaging/conda --variant scalar=$(SCALAR) --variant petsc=$(CONDA_PETSC) \
		--channel conda-forge --env-isolation none --output-dir $(CONDA)/channel

test-conda: conda
	$(CONDA_CREATE) --prefix $(CONDA)/$(SCALAR) --channel $(CONDA)/channel --channel conda-forge \
		'ddschur=*=$(SCALAR)*' pytest pkg-config c-compiler $(BESIDE)
	env -u PETSC_PC $(MICROMAMBA) run --prefix $(CONDA)/$(SCALAR) python -m pytest -q tests/conda_checks.py

$(TOOLS)/bin/mypy:
	@$(PACKAGES) python3-venv python3-scipy
	$(PYTHON) -m venv --system-site-packages $(TOOLS)
	$(TOOLS)/bin/pip install --quiet ruff==0.14.0 mypy==1.18.2

lint: $(TOOLS)/bin/mypy
	$(TOOLS)/bin/ruff check
	$(TOOLS)/bin/ruff format --check
	$(TOOLS)/bin/mypy

bench: examples
	@$(PACKAGES) python3-scipy
	$(PYTHON) benches/solvers.py $(BENCH)

# A PETSc whose MUMPS has METIS and 32-bit factors. Debian's has neither.
$(PEER)/lib/libpetsc.so:
	@command -v $(MICROMAMBA) >/dev/null || { \
		echo "The comparison takes a current MUMPS from conda-forge, and $(MICROMAMBA) was not found." >&2; \
		echo "Install micromamba, or name mamba or conda in its place: make MICROMAMBA=conda headline" >&2; exit 1; }
	$(CONDA_CREATE) --prefix $(PEER) --channel conda-forge \
		'petsc=3.25.5=real*' 'mumps-mpi=5.8' openmpi 'libblas=*=*openblas'

# Without the new tags, the run path wins over an LD_LIBRARY_PATH that leads to the user's own PETSc.
$(PEER)/bin/application: benches/application.c | $(PEER)/lib/libpetsc.so
	$(CC) -std=gnu11 -O2 -Wall -Wextra -Werror -isystem $(PEER)/include $< -o $@ \
		-L$(PEER)/lib -Wl,--disable-new-dtags,-rpath,$(PEER)/lib -lpetsc -lmpi -lm

bench-inputs: build-packages $(PEER)/bin/application
	@$(PACKAGES) python3-scipy
	$(PYTHON) benches/cases.py

headline: examples bench-inputs
	$(PYTHON) benches/comparison.py --write $(BENCH)

tables: examples
	@$(PACKAGES) python3
	$(PYTHON) benches/published.py $(TABLES)

ROOT = $(DESTDIR)$(abspath $(PREFIX))
TEMPLATED := lib/pkgconfig/ddschur.pc lib/cmake/ddschur/ddschur-config.cmake lib/cmake/ddschur/ddschur-config-version.cmake
FILL = sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@VERSION@|$(VERSION)|' -e 's|@LIBRARY@|$(LIBRARY)|' \
	-e 's|@COMPILER@|$(firstword $(MPICC) $(call petsc,--variable=ccompiler))|' \
	-e 's|@PETSC_INCLUDES@|$(strip $(call petsc,--cflags-only-I))|' -e 's|@PETSC_LIBRARIES@|$(strip $(PETSC_LIBRARIES))|'

install: build
	mkdir -p $(ROOT)/lib $(ROOT)/bin $(ROOT)/include
	install -m 755 $(OUT)/$(LIBRARY) $(ROOT)/lib
	install -m 755 $(OUT)/ddschur $(ROOT)/bin/ddschur
	install -m 644 src/ddschur.h $(ROOT)/include/ddschur.h
	@for file in $(TEMPLATED); do \
		mkdir -p $(ROOT)/$${file%/*} && $(FILL) src/packaging/$${file##*/}.in > $(ROOT)/$$file || exit; \
	done

uninstall:
	rm -f $(addprefix $(ROOT)/,lib/$(LIBRARY) bin/ddschur include/ddschur.h $(TEMPLATED))
	rm -df $(ROOT)/lib/cmake/ddschur

clean:
	rm -rf $(CARGO_TARGET_DIR)
