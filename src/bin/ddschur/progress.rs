//! What the solve is doing, on one line of the user's terminal.
//!
//! Under `mpiexec` the line goes straight to the launcher's terminal. Through the launcher it could arrive after the
//! summary, which travels by another pipe.

use crate::launcher;
use crate::options::PetscOption;
use ddschur::Result;
use ddschur::internal::{Comm, Run, unread_options};
use std::fs::File;
use std::io::{IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::OnceLock;

/// Back to the first column, and erase the line.
const ERASE: &str = "\r\x1b[K";
/// An option with one of these in its name makes PETSc, hypre or MUMPS print while they work.
const PRINTING: [&str; 9] =
    ["monitor", "view", "reason", "converged_rate", "info", "help", "print", "trace", "icntl_4"];
/// These print after the summary.
const PRINTING_LAST: [&str; 4] = ["-log_view", "-memory_view", "-malloc_view", "-options_view"];

struct Terminal {
    file: File,
    /// Whether others print there too. A line that is rewritten would then run into theirs.
    is_shared: bool,
}

/// Set only on rank 0, and only if someone is watching.
static TERMINAL: OnceLock<Terminal> = OnceLock::new();

/// Standard error, if it is a terminal.
fn own_terminal() -> Option<File> {
    let errors = std::io::stderr();
    if !errors.is_terminal() {
        return None;
    }
    let descriptor = errors.as_fd().try_clone_to_owned().ok()?;
    Some(File::from(descriptor))
}

/// Whether an option makes a solver print while it works.
fn prints(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    PRINTING.iter().any(|word| name.contains(word)) && !PRINTING_LAST.iter().any(|last| name.starts_with(last))
}

/// To be called before anything has read its options, so that those from files and the environment are seen too.
pub fn start(comm: Comm, options: &[PetscOption]) -> Result<()> {
    if comm.rank > 0 {
        return Ok(());
    }
    if let Some(file) = own_terminal().or_else(launcher::terminal) {
        let is_given = options.iter().any(|option| prints(&option.name));
        let is_shared = is_given || unread_options()?.iter().any(|name| prints(name));
        TERMINAL.get_or_init(|| Terminal { file, is_shared });
    }
    Ok(())
}

fn write(text: &str) {
    if let Some(terminal) = TERMINAL.get() {
        (&terminal.file).write_all(text.as_bytes()).ok();
    }
}

fn has_own_line() -> bool {
    TERMINAL.get().is_some_and(|terminal| !terminal.is_shared)
}

/// The cursor is left in the first column, so that an unforeseen message covers the text and does not follow it.
pub fn show(text: &str) {
    write(&if has_own_line() { format!("{ERASE}{text}\r") } else { format!("{text}\n") });
}

pub fn erase() {
    if has_own_line() {
        write(ERASE);
    }
}

fn show_step(step: usize, norm: f64) {
    show(&format!("iteration {step}, residual norm {norm:.2e}"));
}

/// Shows each step of the iteration, if the line can be rewritten.
pub fn follow_iteration(run: &Run) -> Result<()> {
    if has_own_line() { run.ksp.watch(&(show_step as fn(usize, f64))) } else { Ok(()) }
}
