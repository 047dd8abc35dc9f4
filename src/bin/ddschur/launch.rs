//! `ddschur run`: an application with the plugin loaded.

use crate::option_sources::{self, last_value};
use crate::refusal;
use ddschur::Result;
use std::env::consts::DLL_SUFFIX;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

/// PETSc keeps only the last value of an option. Applications name their libraries with `-dll_append`, some in their own
/// source where we cannot see it, so ours goes under the other option that loads one.
const OPTION: &str = "-dll_prepend";

/// The library named by `DDSCHUR_PLUGIN`, or else the one installed or built with this command.
fn plugin() -> Result<PathBuf> {
    let command = std::env::current_exe().unwrap_or_default();
    let folder = command.parent().unwrap_or(&command);
    let library = format!("libddschur{DLL_SUFFIX}");
    let places = match std::env::var_os("DDSCHUR_PLUGIN") {
        Some(path) => vec![PathBuf::from(path)],
        None => vec![folder.join("../lib").join(&library), folder.join(&library)],
    };
    places.iter().find_map(|place| place.canonicalize().ok()).ok_or_else(|| {
        refusal(format!(
            "{} was not found. `cargo install` gives the command alone; `make install` adds the library. \
             Or set DDSCHUR_PLUGIN to its path.",
            places[0].display()
        ))
    })
}

/// Replaces this process with the application; it returns only on failure.
pub fn run(application: &[String]) -> Result<u8> {
    let ours = plugin()?.display().to_string();
    let with_ours = |theirs: String| format!("{theirs},{ours}");
    let (program, arguments) = application.split_first().expect("clap requires the program");
    let user_options = std::env::var("PETSC_OPTIONS").unwrap_or_default();

    let earlier_words = option_sources::before_command_line(&user_options, arguments);
    let libraries = last_value(&earlier_words, OPTION).map_or(ours.clone(), with_ours);
    let options = format!("{user_options} {OPTION} \"{libraries}\"");
    let mut command = Command::new(program);
    command.args(arguments).env("PETSC_OPTIONS", options.trim_start());
    // The command line overrides the environment.
    if let Some(theirs) = last_value(arguments, OPTION) {
        command.args([OPTION, &with_ours(theirs)]);
    }
    let error = command.exec();
    Err(refusal(format!("{program} could not be started: {error}.")))
}
