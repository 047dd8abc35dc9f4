//! Finds PETSc, compiles the C shim with PETSc's own compiler, and generates the bindings from its headers.

use std::collections::HashMap;
use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

const FIND_PETSC: &str = "Install it (on Debian and Ubuntu: apt-get install libpetsc-real-dev pkg-config), \
    or set PETSC_DIR and, for an in-place build, PETSC_ARCH.";
const FIND_LIBCLANG: &str = "Install it (on Debian and Ubuntu: apt-get install libclang-dev), or set LIBCLANG_PATH.";

fn stop(message: &str) -> ! {
    eprintln!("\nddschur: {message}\n");
    std::process::exit(1)
}

fn setting(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var(name).ok().filter(|value| !value.is_empty())
}

/// The words that a command prints, if it succeeds.
fn words(program: &str, arguments: &[&str]) -> Option<Vec<String>> {
    let output = Command::new(program).args(arguments).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).split_whitespace().map(str::to_owned).collect())
}

struct Petsc {
    /// The argument that names this PETSc to pkg-config.
    package: String,
}

impl Petsc {
    fn find() -> Self {
        setting("PKG_CONFIG_PATH");
        let package = match setting("PETSC_DIR") {
            None => "PETSc".to_owned(),
            Some(dir) => {
                let folder = Path::new(&dir).join(setting("PETSC_ARCH").unwrap_or_default()).join("lib/pkgconfig");
                let found = ["PETSc.pc", "petsc.pc", "PETSc64.pc"]
                    .map(|name| folder.join(name))
                    .into_iter()
                    .find(|pc| pc.exists());
                let missing =
                    || stop(&format!("PETSC_DIR is set, but {} holds no PETSc.pc. {FIND_PETSC}", folder.display()));
                found.unwrap_or_else(missing).display().to_string()
            }
        };
        if words("pkg-config", &["--exists", &package]).is_none() {
            stop(&format!("PETSc was not found. {FIND_PETSC}"));
        }
        Self { package }
    }

    fn ask(&self, question: &str) -> Vec<String> {
        words("pkg-config", &[question, &self.package]).unwrap_or_default()
    }
}

/// The macros of petscconf.h and petscversion.h.
fn macros(flags: &[String]) -> HashMap<String, String> {
    let mut text = String::new();
    for folder in flags.iter().filter_map(|flag| flag.strip_prefix("-I")) {
        for header in ["petscconf.h", "petscversion.h"].map(|name| Path::new(folder).join(name)) {
            if let Ok(content) = std::fs::read_to_string(&header) {
                println!("cargo::rerun-if-changed={}", header.display());
                text += &content;
            }
        }
    }
    let definition = |line: &str| {
        let mut words = line.trim().strip_prefix("#define")?.split_whitespace().map(str::to_owned);
        Some((words.next()?, words.next()?))
    };
    text.lines().filter_map(definition).collect()
}

fn link(flags: &[String]) {
    for flag in flags {
        if let Some(folder) = flag.strip_prefix("-L") {
            println!("cargo::rustc-link-search=native={folder}");
            println!("cargo::rustc-link-arg=-Wl,-rpath,{folder}");
        } else if let Some(library) = flag.strip_prefix("-l") {
            println!("cargo::rustc-link-lib={library}");
        }
    }
}

/// Links our stand-ins ahead of METIS, and keeps its symbols from replacing those of a METIS in PETSc.
fn keep_metis_to_itself() {
    let source = "src/kernels/sparse/metis_runtime.c";
    println!("cargo::rerun-if-changed={source}");
    let mut runtime = cc::Build::new();
    runtime.file(source).warnings_into_errors(true).link_lib_modifier("+whole-archive");
    runtime.compile("ddschur_metis_runtime");
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg=-Wl,--exclude-libs,ALL");
    }
}

fn set_cfg(name: &str, is_set: bool) {
    println!("cargo::rustc-check-cfg=cfg({name})");
    if is_set {
        println!("cargo::rustc-cfg={name}");
    }
}

fn main() {
    let petsc = Petsc::find();
    let compiler = petsc.ask("--variable=ccompiler").into_iter().next().unwrap_or_else(|| "mpicc".to_owned());
    let mpi = words(&compiler, &["-show"]).unwrap_or_default();
    let includes: Vec<String> =
        petsc.ask("--cflags").into_iter().chain(mpi.clone()).filter(|flag| flag.starts_with("-I")).collect();

    let macros = macros(&includes);
    if macros.get("PETSC_VERSION_MINOR").and_then(|minor| minor.parse::<u32>().ok()).is_none_or(|minor| minor < 18) {
        stop(&format!("the headers of PETSc 3.18 or later were not found. {FIND_PETSC}"));
    }
    if !macros.contains_key("PETSC_USE_REAL_DOUBLE") || macros.contains_key("PETSC_HAVE_MPIUNI") {
        stop("this PETSc lacks MPI or double precision. Use one configured with both.");
    }
    // The second variable lets the path of a PETSc without MUMPS be tested on one that has it.
    let has_mumps = macros.contains_key("PETSC_HAVE_MUMPS") && setting("DDSCHUR_WITHOUT_MUMPS").is_none();
    set_cfg("petsc_mumps", has_mumps);
    set_cfg("petsc_complex", macros.contains_key("PETSC_USE_COMPLEX"));

    println!("cargo::rerun-if-changed=src/petsc/shim.c");
    let mut shim = cc::Build::new();
    shim.compiler(&compiler).file("src/petsc/shim.c").warnings_into_errors(true);
    for folder in includes.iter().map(|flag| &flag[2..]) {
        shim.flag(format!("-isystem{folder}"));
    }
    shim.compile("ddschur_shim");
    keep_metis_to_itself();
    link(&petsc.ask("--libs"));
    link(&mpi);
    // Worker threads and thread-local destructors may outlive PetscFinalize(), which unloads plugins.
    if env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete,-soname,libddschur.so");
    }

    // bindgen panics where it cannot load libclang.
    std::panic::set_hook(Box::new(|_| ()));
    let has_libclang = std::panic::catch_unwind(bindgen::clang_version).is_ok();
    drop(std::panic::take_hook());
    if !has_libclang {
        stop(&format!("libclang, which reads PETSc's headers, was not found. {FIND_LIBCLANG}"));
    }
    let bindings = bindgen::Builder::default()
        .header("src/petsc/shim.c")
        .clang_args(&includes)
        .allowlist_function("(Petsc|Mat|Vec|KSP|PC|IS|MPI_|shim_).*|DMCreateFieldIS|initstate|setstate")
        .allowlist_type("(Petsc|Mat|KSP|PC|Insert|Scatter).*")
        .allowlist_var("(PETSC_|KSP|PC_|MAT_).*")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate_comments(false)
        .generate()
        .unwrap_or_else(|error| stop(&format!("PETSc's headers could not be read: {error}")));
    // PETSc 3.26 no longer has `KSPSetDiagonalScale`.
    set_cfg("petsc_diagonal_scale", bindings.to_string().contains("KSPSetDiagonalScale"));
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("set by cargo"));
    bindings.write_to_file(out.join("petsc.rs")).expect("a writable build folder");
}
