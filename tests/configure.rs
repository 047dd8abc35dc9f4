//! What the build finds out from stand-ins for the compilers of clusters. `test_clusters.py` makes whole builds.

#[allow(dead_code)]
#[path = "../src/configure/mod.rs"]
mod configure;

use configure::{Compiler, Package};
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use tempfile::TempDir;

/// A PETSc and an MPI of one header each, and a wrapper that answers no question. The MPI's folder has a space.
struct Cluster {
    root: TempDir,
    mpi: PathBuf,
    wrapper: String,
}

impl Cluster {
    fn new(petsc_header: &str) -> Self {
        let root = tempfile::tempdir().unwrap();
        let mpi = root.path().canonicalize().unwrap().join("vendor mpi");
        fs::create_dir(&mpi).unwrap();
        fs::write(root.path().join("petscksp.h"), format!("#include <mpi.h>\n{petsc_header}\n")).unwrap();
        fs::write(mpi.join("mpi.h"), "#define MPI_COMM_SELF 1\nint MPI_Comm_rank(int, int *);\n").unwrap();
        fs::write(mpi.join("mpi.c"), "int MPI_Comm_rank(int comm, int *rank) { return *rank = 0; }\n").unwrap();
        let script = format!("#!/bin/sh\nexec cc -I'{0}' \"$@\" -L'{0}' -lmpi_vendor\n", mpi.display());
        // A shell writes the wrapper: a file that this process has open for writing cannot be run.
        let commands = "cc -shared -fPIC mpi.c -o libmpi_vendor.so && printf %s \"$0\" > cc && chmod +x cc";
        assert!(Command::new("sh").args(["-c", commands, &script]).current_dir(&mpi).status().unwrap().success());
        let wrapper = mpi.join("cc").display().to_string();
        Self { root, mpi, wrapper }
    }

    fn compiler(&self, commands: &[&str]) -> Result<Compiler, String> {
        let commands: Vec<String> = commands.iter().map(|command| command.to_string()).collect();
        Compiler::first_of(&commands, &[self.root.path().to_owned()], self.root.path())
    }
}

#[test]
fn headers_and_library_of_a_silent_wrapper_are_found() {
    let cluster = Cluster::new("");
    let compiler = cluster.compiler(&[&cluster.wrapper]).unwrap();
    assert_eq!(compiler.mpi_headers, cluster.mpi);
    assert_eq!(compiler.mpi_library(), Some(cluster.mpi.join("libmpi_vendor.so")));
    let advice = compiler.advice_on_other_mpi();
    assert!(advice.contains(&format!("MPICC='{}'", cluster.wrapper)), "{advice}");
    assert!(advice.contains(&format!("BINDGEN_EXTRA_CLANG_ARGS=\"-I'{}'\"", cluster.mpi.display())), "{advice}");
}

#[test]
fn second_compiler_stands_in_for_one_that_is_missing() {
    let cluster = Cluster::new("");
    assert_eq!(cluster.compiler(&["/no/such/mpicc", &cluster.wrapper]).unwrap().command, cluster.wrapper);
}

#[test]
fn complaint_of_petsc_about_another_mpi_is_passed_on() {
    let cluster = Cluster::new("#error \"PETSc was configured with another MPI\"");
    let message = cluster.compiler(&[&cluster.wrapper]).err().unwrap();
    assert!(message.contains("set MPICC") && message.contains("configured with another MPI"), "{message}");
}

#[test]
fn interfaces_are_told_by_declarations_and_not_by_comments_or_longer_names() {
    let cluster = Cluster::new(
        "typedef struct _n_PetscOptionItems *PetscOptionItems;\n\
         /* KSPOrthogonalizationSetCGSRefinementType() is yet to come. */\n\
         int KSPMatSolveTranspose_Private(void);",
    );
    assert_eq!(cluster.compiler(&[&cluster.wrapper]).unwrap().shim_flags(), ["-DSHIM_HAS_OPTIONS_POINTER"]);
}

/// Whether `shim.c` compiles without a warning, with a header that is read first.
fn shim_compiles_after(header: &Path, petsc: &Package, compiler: &Compiler) -> bool {
    let mut command = Command::new(&compiler.command);
    command.args(["-fsyntax-only", "-Wall", "-Wextra", "-Werror", "-include"]).arg(header);
    command.args(petsc.include_folders().iter().map(|folder| format!("-isystem{}", folder.display())));
    command.args(compiler.shim_flags()).arg("src/petsc/shim.c").status().unwrap().success()
}

#[test]
fn shim_compiles_on_a_development_snapshot() {
    let scratch = tempfile::tempdir().unwrap();
    let header = scratch.path().join("snapshot.h");
    let text = "#define _GNU_SOURCE 1\n#include <petscversion.h>\n\
        #undef PETSC_VERSION_RELEASE\n#define PETSC_VERSION_RELEASE 0\n";
    fs::write(&header, text).unwrap();
    let petsc = Package::find().unwrap();
    let compiler = Compiler::first_of(&petsc.compilers(), &petsc.include_folders(), scratch.path()).unwrap();
    assert!(shim_compiles_after(&header, &petsc, &compiler));
}
