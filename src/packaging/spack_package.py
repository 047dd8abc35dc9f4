"""A recipe for Spack 1.0 or later, to be built from a checkout as docs/install.md says. It is untested."""

from spack.package import EnvironmentModifications, depends_on, license, version
from spack_repo.builtin.build_systems.makefile import MakefilePackage


class Ddschur(MakefilePackage):
    """A hybrid direct/iterative Schur-complement preconditioner for PETSc."""

    license("BSD-2-Clause")

    version("0.1.0")

    depends_on("c", type="build")
    depends_on("rust@1.89:", type="build")
    depends_on("llvm+clang", type="build")
    depends_on("pkgconfig", type="build")
    depends_on("mpi")
    depends_on("petsc@3.18: +mpi +shared +double")

    @property
    def build_targets(self) -> list[str]:
        # Spack supplies the dependencies, so make must not install any.
        return ["build", "PACKAGES=:"]

    @property
    def install_targets(self) -> list[str]:
        return ["install", "PACKAGES=:", f"PREFIX={self.prefix}"]

    def setup_build_environment(self, env: EnvironmentModifications) -> None:
        # PETSc's own recipe sets PETSC_DIR.
        env.set("LIBCLANG_PATH", self.spec["llvm"].prefix.lib)
        env.set("MPICC", self.spec["mpi"].mpicc)
