//! `ddschur run`: an application with the plugin loaded.

use crate::refusal;
use ddschur::Result;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

const LIBRARY: &str = "libddschur.so";

/// The library named by `DDSCHUR_PLUGIN`, or else the one installed or built with this command.
fn plugin() -> Result<PathBuf> {
    let folder =
        std::env::current_exe().ok().and_then(|command| Some(command.parent()?.to_owned())).unwrap_or_default();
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
    let options =
        format!("-dll_append \"{}\" {}", plugin()?.display(), std::env::var("PETSC_OPTIONS").unwrap_or_default());
    let error = Command::new(&application[0]).args(&application[1..]).env("PETSC_OPTIONS", options.trim_end()).exec();
    Err(refusal(format!("{} could not be started: {error}.", application[0])))
}
