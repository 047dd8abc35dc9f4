//! `ddschur run`: an application with the plugin loaded.

use crate::refusal;
use ddschur::Result;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

const LIBRARY: &str = "libddschur.so";

/// The library named by `DDSCHUR_PLUGIN`, or else the one installed or built with this command.
fn plugin() -> Result<PathBuf> {
    let command = std::env::current_exe().unwrap_or_default();
    let folder = command.parent().unwrap_or(&command);
    let places = match std::env::var_os("DDSCHUR_PLUGIN") {
        Some(path) => vec![PathBuf::from(path)],
        None => vec![folder.join("../lib").join(LIBRARY), folder.join(LIBRARY)],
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
    let user_options = std::env::var("PETSC_OPTIONS").unwrap_or_default();
    let options = format!("-dll_append \"{}\" {user_options}", plugin()?.display());
    let mut command = Command::new(&application[0]);
    command.args(&application[1..]);
    command.env("PETSC_OPTIONS", options.trim_end());
    let error = command.exec();
    Err(refusal(format!("{} could not be started: {error}.", application[0])))
}
