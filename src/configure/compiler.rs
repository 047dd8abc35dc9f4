//! What PETSc's C compiler sees: which MPI, and which of PETSc's interfaces.
//!
//! MPI's wrappers have no common way to print their flags, and a development snapshot of PETSc has the number of the
//! release before it. So the compiler is not asked, but made to compile.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// An identifier that PETSc's headers gained at some time, and the macro that tells `shim.c` of it.
struct Novelty {
    identifier: &'static str,
    macro_name: &'static str,
}

const NOVELTIES: [Novelty; 4] = [
    // Released in 3.19.
    Novelty { identifier: "petsc_isend_ct_th", macro_name: "SHIM_HAS_THREAD_COUNTERS" },
    Novelty { identifier: "KSPMatSolveTranspose", macro_name: "SHIM_HAS_MAT_SOLVE_TRANSPOSE" },
    // Released in 3.23.
    Novelty { identifier: "_n_PetscOptionItems", macro_name: "SHIM_HAS_OPTIONS_POINTER" },
    // Released in 3.26.
    Novelty { identifier: "KSPOrthogonalizationSetCGSRefinementType", macro_name: "SHIM_HAS_ORTHOGONALIZATION" },
];

/// A compiler that has read PETSc's headers. They refuse any `mpi.h` but that of PETSc's own kind and version.
pub struct Compiler {
    pub command: String,
    /// The folder of the `mpi.h` that it includes.
    pub mpi_headers: PathBuf,
    /// The headers, preprocessed.
    text: String,
    scratch: PathBuf,
}

impl Compiler {
    /// The first of `commands` that can read the headers in `petsc_headers`. It writes its files in `scratch`.
    pub fn first_of(commands: &[String], petsc_headers: &[PathBuf], scratch: &Path) -> Result<Self, String> {
        let mut message = "no compiler could read PETSc's headers. Load the modules that PETSc was built with, \
            or set MPICC to the C compiler of its MPI."
            .to_owned();
        for command in commands {
            match Self::new(command, petsc_headers, scratch) {
                Ok(compiler) => return Ok(compiler),
                Err(complaint) => message += &format!("\n\n{command}: {complaint}"),
            }
        }
        Err(message)
    }

    fn new(command: &str, petsc_headers: &[PathBuf], scratch: &Path) -> Result<Self, String> {
        let source = scratch.join("headers.c");
        std::fs::write(&source, "#include <petscksp.h>\n").map_err(|error| error.to_string())?;
        let includes = petsc_headers.iter().map(|folder| format!("-I{}", folder.display()));
        let output = run(Command::new(command).args(includes).arg("-E").arg(source))?;
        let text = String::from_utf8_lossy(&output.stdout).into_owned();
        let mpi_headers = text.lines().find_map(folder_of_mpi_header).ok_or("it included no mpi.h")?;
        Ok(Self { command: command.to_owned(), mpi_headers, text, scratch: scratch.to_owned() })
    }

    /// Whether the identifier is in PETSc's headers.
    pub fn declares(&self, identifier: &str) -> bool {
        let mut identifiers = self.text.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
        identifiers.any(|found| found == identifier)
    }

    /// The flags that tell `shim.c` which interfaces this PETSc has.
    pub fn shim_flags(&self) -> Vec<String> {
        let present = NOVELTIES.iter().filter(|novelty| self.declares(novelty.identifier));
        present.map(|novelty| format!("-D{}", novelty.macro_name)).collect()
    }

    /// The shared library that the compiler takes MPI from, if its linker can trace a symbol, as Apple's cannot.
    pub fn mpi_library(&self) -> Option<PathBuf> {
        let source = self.scratch.join("rank.c");
        let program = "#include <mpi.h>\nint main(void) { int rank; return MPI_Comm_rank(MPI_COMM_SELF, &rank); }\n";
        std::fs::write(&source, program).ok()?;
        let mut link = Command::new(&self.command);
        link.arg(source).arg("-Wl,--trace-symbol=MPI_Comm_rank").arg("-o").arg(self.scratch.join("rank"));
        let output = run(&mut link).ok()?;
        let printed = [output.stdout, output.stderr].concat();
        String::from_utf8_lossy(&printed).lines().find_map(defining_library)
    }

    /// What to tell a user whose `mpi` crate has found another MPI than this compiler's.
    pub fn advice_on_other_mpi(&self) -> String {
        let command = &self.command;
        let headers = self.mpi_headers.display();
        let mut settings = format!("MPICC='{command}'");
        // The crate learns the folder of the headers from -show.
        if run(Command::new(command).arg("-show")).is_err() {
            settings += &format!(" BINDGEN_EXTRA_CLANG_ARGS=\"-I'{headers}'\"");
        }
        format!(
            "ddschur: the mpi crate was built for another MPI than PETSc's, which is in {headers}. \
             Build again after these commands:\n\
             unset MPI_PKG_CONFIG CRAY_MPICH_DIR\n\
             export {settings}\n\
             cargo clean -p mpi-sys; cargo clean -p mpi-sys --release\n"
        )
    }
}

/// What a compiler prints if it succeeds, and its complaint if not.
fn run(command: &mut Command) -> Result<Output, String> {
    // The linker's messages are read in English.
    let output = command.env("LC_ALL", "C").output().map_err(|error| error.to_string())?;
    if output.status.success() { Ok(output) } else { Err(String::from_utf8_lossy(&output.stderr).into_owned()) }
}

/// The folder in a preprocessor's line such as `# 1 "/opt/mpi/include/mpi.h" 1`.
fn folder_of_mpi_header(line: &str) -> Option<PathBuf> {
    let file = line.strip_prefix('#')?.split('"').nth(1)?;
    file.strip_suffix("/mpi.h").map(PathBuf::from)
}

/// The shared library in a linker's line such as `ld: /opt/mpi/lib/libmpi.so: definition of MPI_Comm_rank`.
fn defining_library(line: &str) -> Option<PathBuf> {
    let mut parts = line.rsplit(": ");
    let finding = parts.next()?;
    let file = Path::new(parts.next()?);
    let name = file.file_name()?.to_str()?;
    if !finding.contains("definition of") || !name.contains(".so") {
        return None;
    }
    Some(file.parent()?.canonicalize().ok()?.join(name))
}
