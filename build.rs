//! Compiles the C shim with PETSc's own compiler, generates the bindings from its headers, and links it and its MPI.

#[path = "src/configure/mod.rs"]
mod configure;

use configure::{Compiler, Package, setting};
use std::env;
use std::path::{Path, PathBuf};

const SHIMS: [&str; 2] = ["src/petsc/shim.c", "src/petsc/factor.c"];
const FIND_LIBCLANG: &str = "Install it (on Debian and Ubuntu: apt-get install libclang-dev), or set LIBCLANG_PATH.";

fn main() {
    if let Err(message) = build() {
        eprintln!("\nddschur: {message}\n");
        std::process::exit(1);
    }
}

fn build() -> Result<(), String> {
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("set by cargo"));
    let petsc = Package::find()?;
    let compiler = Compiler::first_of(&petsc.compilers(), &petsc.include_folders(), &out)?;
    println!("cargo::rerun-if-changed={}", compiler.mpi_headers.join("mpi.h").display());

    // The second variable lets the path of a PETSc without MUMPS be tested on one that has it.
    set_cfg("petsc_mumps", petsc.defines("PETSC_HAVE_MUMPS") && setting("DDSCHUR_WITHOUT_MUMPS").is_none());
    set_cfg("petsc_mumps_single", petsc.defines("PETSC_HAVE_MUMPS_MIXED_PRECISION"));
    set_cfg("petsc_complex", petsc.defines("PETSC_USE_COMPLEX"));
    // PETSc 3.26 no longer has it.
    set_cfg("petsc_diagonal_scale", compiler.declares("KSPSetDiagonalScale"));
    // PETSc 3.24 has lost the first, and gained the second.
    set_cfg("petsc_pre_solve", compiler.declares("PCSetPreSolve"));
    set_cfg("petsc_mat_apply_transpose", compiler.declares("PCMatApplyTranspose"));

    compile_shim(&petsc, &compiler);
    keep_metis_to_itself();
    link(&petsc, &compiler);
    let bindings = generate_bindings(&petsc, &compiler)?;
    bindings.write_to_file(out.join("petsc.rs")).expect("a writable build folder");
    std::fs::write(out.join("other_mpi.txt"), compiler.advice_on_other_mpi()).expect("a writable build folder");
    Ok(())
}

fn set_cfg(name: &str, is_set: bool) {
    println!("cargo::rustc-check-cfg=cfg({name})");
    if is_set {
        println!("cargo::rustc-cfg={name}");
    }
}

fn is_for_linux() -> bool {
    env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux")
}

fn compile_shim(petsc: &Package, compiler: &Compiler) {
    for source in SHIMS {
        println!("cargo::rerun-if-changed={source}");
    }
    let mut shim = cc::Build::new();
    shim.compiler(&compiler.command).files(SHIMS).warnings_into_errors(true);
    shim.flags(compiler.shim_flags());
    for folder in petsc.include_folders() {
        shim.flag(format!("-isystem{}", folder.display()));
    }
    shim.compile("ddschur_shim");
}

/// Links our stand-ins ahead of METIS, and keeps its symbols from replacing those of a METIS in PETSc.
fn keep_metis_to_itself() {
    let source = "src/kernels/sparse/metis_runtime.c";
    println!("cargo::rerun-if-changed={source}");
    let mut runtime = cc::Build::new();
    runtime.file(source).warnings_into_errors(true).link_lib_modifier("+whole-archive");
    runtime.compile("ddschur_metis_runtime");
    if is_for_linux() {
        println!("cargo::rustc-link-arg=-Wl,--exclude-libs,ALL");
    }
}

fn link(petsc: &Package, compiler: &Compiler) {
    for folder in petsc.library_folders() {
        search_for_libraries_in(&folder);
    }
    for library in petsc.libraries() {
        println!("cargo::rustc-link-lib={library}");
    }
    // The mpi crate gives no run path, and no library either if the compiler has no -show.
    if let Some(library) = compiler.mpi_library() {
        search_for_libraries_in(library.parent().expect("a file in a folder"));
        println!("cargo::rustc-link-lib=dylib:+verbatim={}", library.file_name().expect("a file").display());
    }
    // Worker threads and thread-local destructors may outlive PetscFinalize(), which unloads plugins.
    if is_for_linux() {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete,-soname,libddschur.so");
    } else {
        // macOS never unloads a library with thread-local variables.
        println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/libddschur.dylib");
    }
}

/// Both when linking and when loading.
fn search_for_libraries_in(folder: &Path) {
    println!("cargo::rustc-link-search=native={}", folder.display());
    println!("cargo::rustc-link-arg=-Wl,-rpath,{}", folder.display());
}

fn has_libclang() -> bool {
    // bindgen panics where it cannot load libclang.
    std::panic::set_hook(Box::new(|_| ()));
    let is_loaded = std::panic::catch_unwind(bindgen::clang_version).is_ok();
    drop(std::panic::take_hook());
    is_loaded
}

fn generate_bindings(petsc: &Package, compiler: &Compiler) -> Result<bindgen::Bindings, String> {
    if !has_libclang() {
        return Err(format!("libclang, which reads PETSc's headers, was not found. {FIND_LIBCLANG}"));
    }
    let mut folders = petsc.include_folders();
    folders.push(compiler.mpi_headers.clone());
    bindgen::Builder::default()
        .headers(SHIMS)
        .clang_args(folders.iter().map(|folder| format!("-I{}", folder.display())))
        .clang_args(compiler.shim_flags())
        // Its complex type is in a header of GCC's, which clang does not have.
        .clang_arg("-DPETSC_SKIP_REAL___FLOAT128")
        .allowlist_function("(Petsc|Mat|Vec|KSP|PC|IS|shim_).*|DMCreateFieldIS|initstate|setstate")
        .allowlist_type("(Petsc|Mat|KSP|PC|Insert|Scatter).*")
        .allowlist_var("(PETSC_|KSP|PC_|MAT_).*")
        // For src/petsc/same_mpi.rs.
        .allowlist_var("(MPI|OMPI|MPICH|I_MPI|MVAPICH2?)_.*VERSION|MPI_MAX_.*")
        // PETSc's functions take the mpi crate's handles.
        .blocklist_type("MPI_(Comm|Datatype|Op)")
        .raw_line("pub use mpi::ffi::{MPI_Comm, MPI_Datatype, MPI_Op};")
        .prepend_enum_name(false)
        .layout_tests(false)
        .generate_comments(false)
        .generate()
        .map_err(|error| format!("PETSc's headers could not be read: {error}"))
}
