//! The `ddschur` command: try the solver on a matrix, compare it with others, scale it, plot a run, or start an application.

mod arguments;
mod compare;
mod coordinates;
mod files;
mod gallery;
mod input;
mod job;
mod kind;
mod launch;
mod launcher;
mod option_sources;
mod options;
mod plot;
mod progress;
mod ranks;
mod report;
mod scaling;
mod solve;
mod stored;

use arguments::{Command, Invocation};
use std::io::Write;
use std::process::ExitCode;

/// The status of a run that ended without a solution.
const NOT_SOLVED: u8 = 1;
/// The status of a run that ended with an error.
const BAD_INPUT: u8 = 2;

/// An error that the user can put right.
fn refusal(message: impl Into<String>) -> ddschur::Error {
    ddschur::Error::Input(message.into())
}

/// Prints lines in one piece. PETSc takes it for a crash if the reader goes away between two writes, as `head` does.
fn say(line: impl std::fmt::Display) {
    std::io::stdout().write_all(format!("{line}\n").as_bytes()).ok();
}

/// Prints a line to standard error in one piece, so that those of several ranks do not run into each other.
fn complain(line: impl std::fmt::Display) {
    std::io::stderr().write_all(format!("{line}\n").as_bytes()).ok();
}

/// Tells of something that is no error, and may not be what the user meant.
fn warn(warning: impl std::fmt::Display) {
    complain(format!("ddschur: warning: {warning}"));
}

fn run() -> ddschur::Result<u8> {
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let Invocation { command, own_words, options } = arguments::parse(words.collect())?;
    match command {
        Command::Solve(arguments) => ranks::in_session(&options, |comm| solve::run(comm, &arguments, &options)),
        Command::Compare(arguments) => compare::run(&arguments, &own_words, options),
        Command::Scaling(arguments) => scaling::run(&arguments, &options),
        Command::Plot(arguments) => plot::run(&arguments, &options),
        Command::Run { application } => launch::run(&application),
    }
}

fn main() -> ExitCode {
    match run() {
        Ok(status) => ExitCode::from(status),
        Err(error) => {
            complain(error);
            ExitCode::from(BAD_INPUT)
        }
    }
}
