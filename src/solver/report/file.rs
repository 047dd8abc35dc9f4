//! Writing the report's file.

use crate::error::{Result, refuse};
use crate::petsc::Comm;
use crate::settings::Settings;
use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use tempfile::NamedTempFile;

/// The mode of a new file, before the umask: all may read and write.
const NEW_FILE_MODE: u32 = 0o666;

/// A new file that is to take the place of another.
struct Replacement {
    /// Where the path leads, after symbolic links.
    target: PathBuf,
    /// In the same folder, so that it can be renamed.
    file: NamedTempFile,
}

impl Replacement {
    /// `None` for a device or a pipe, which is written in place.
    fn of(path: &Path) -> io::Result<Option<Self>> {
        let permissions = match path.metadata() {
            Ok(old) if old.is_dir() => return Err(io::ErrorKind::IsADirectory.into()),
            Ok(old) if old.is_file() => old.permissions(),
            Ok(_) => return Ok(None),
            Err(_) => Permissions::from_mode(NEW_FILE_MODE),
        };
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        let created = tempfile::Builder::new().permissions(permissions).tempfile_in(folder);
        // The error's own text would name the temporary file.
        let file = created.map_err(|error| io::Error::from(error.kind()))?;
        Ok(Some(Self { target, file }))
    }
}

/// Fails if [`write_atomically`] would.
pub fn check_writable(path: &Path) -> io::Result<()> {
    Replacement::of(path)?;
    Ok(())
}

/// Replaces a file so that a reader sees either the old content or all of the new.
pub fn write_atomically(path: &Path, content: &[u8]) -> io::Result<()> {
    let Some(Replacement { target, mut file }) = Replacement::of(path)? else {
        return std::fs::write(path, content);
    };
    file.write_all(content)?;
    file.persist(target)?;
    Ok(())
}

/// Fails before the work is done if a report is wanted, and cannot be written after it. Collective.
pub fn check_report(settings: &Settings, comm: Comm) -> Result<()> {
    match &settings.report {
        Some(path) => on_first_rank(path, comm, check_writable),
        None => Ok(()),
    }
}

/// Writes the report from the first rank. Collective.
pub fn write_report(path: &str, text: &str, comm: Comm) -> Result<()> {
    on_first_rank(path, comm, |path| write_atomically(path, text.as_bytes()))
}

/// Runs `write` on the first rank, and gives all ranks its failure. Collective.
fn on_first_rank(path: &str, comm: Comm, write: impl FnOnce(&Path) -> io::Result<()>) -> Result<()> {
    comm.together(|| {
        if comm.rank == 0
            && let Err(error) = write(Path::new(path))
        {
            refuse!("the report file {path} cannot be written: {error}. Give -pc_ddschur_report another.");
        }
        Ok(())
    })
}
