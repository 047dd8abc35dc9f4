//! What `build.rs` finds out about PETSc and its MPI. An error is a message for the user.

mod compiler;
mod package;

pub use compiler::Compiler;
pub use package::Package;

/// An environment variable that is set and not empty. Cargo builds again when it changes.
pub fn setting(name: &str) -> Option<String> {
    println!("cargo::rerun-if-env-changed={name}");
    std::env::var(name).ok().filter(|value| !value.is_empty())
}
