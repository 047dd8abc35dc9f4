//! Writing results.

use super::{binary, market};
use crate::refusal;
use ddschur::internal::{check_writable, write_atomically};
use ddschur::{Error, Result, Scalar};
use flate2::{Compression, write::GzEncoder};
use std::io::Write;
use std::path::Path;

const PETSC_ENDINGS: [&str; 3] = [".dat", ".bin", ".petsc"];
/// Names that promise a format in which no solution is written.
const OTHER_ENDINGS: [&str; 7] = [".npy", ".npz", ".mat", ".csv", ".h5", ".hdf5", ".json"];

fn unwritable(path: &Path, error: std::io::Error) -> Error {
    refusal(format!("{} cannot be written: {error}.", path.display()))
}

/// Fails before the work is done if the result cannot be saved after it.
pub fn require_writable(path: &Path) -> Result<()> {
    check_writable(path).map_err(|error| unwritable(path, error))
}

/// Refuses to put a result in the place of an input.
pub fn require_apart(output: &Path, input: &Path) -> Result<()> {
    match (output.canonicalize(), input.canonicalize()) {
        (Ok(written), Ok(read)) if written == read && read.is_file() => {
            Err(refusal(format!("--output would replace the input {}. Give it another name.", input.display())))
        }
        _ => Ok(()),
    }
}

/// Replaces the file atomically.
pub fn write(path: &Path, content: &[u8]) -> Result<()> {
    write_atomically(path, content).map_err(|error| unwritable(path, error))
}

fn lowercase(path: &Path) -> String {
    path.to_string_lossy().to_ascii_lowercase()
}

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    let name = lowercase(path);
    let unzipped = name.strip_suffix(".gz").unwrap_or(&name);
    endings.iter().any(|ending| unzipped.ends_with(ending))
}

/// A warning if the name of a solution's file suggests a format that it will not have.
pub fn misleading_name(path: &Path) -> Option<String> {
    let warning =
        format!("{} is written as Matrix Market, whatever its name. scipy.io.mmread reads it.", path.display());
    has_ending(path, &OTHER_ENDINGS).then_some(warning)
}

fn gzipped(content: &[u8]) -> std::io::Result<Vec<u8>> {
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(content)?;
    packer.finish()
}

/// Writes in the format that the name asks for.
pub fn write_vector(path: &Path, vector: &[Scalar]) -> Result<()> {
    let mut content = if has_ending(path, &PETSC_ENDINGS) { binary::encode(vector) } else { market::encode(vector) };
    if lowercase(path).ends_with(".gz") {
        content = gzipped(&content).map_err(|error| unwritable(path, error))?;
    }
    write(path, &content)
}
