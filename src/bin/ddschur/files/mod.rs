//! Matrices and vectors in files. The format is told from the content, never from the name.

mod binary;
mod market;
mod text;

use crate::refusal;
use ddschur::internal::{Field, Index, ZERO, free_megabytes, write_atomically};
use ddschur::{Result, Scalar};
use flate2::bufread::MultiGzDecoder;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

/// Deflate packs no tighter than this.
const BEST_COMPRESSION: f64 = 1032.0;
/// Bytes that an entry, and a row, take until the matrix is in PETSc's hands.
const ENTRY_BYTES: f64 = 4.0 * size_of::<(usize, usize, Scalar)>() as f64;
const ROW_BYTES: f64 = 200.0;

/// A matrix as `(row, column, value)`. Repeated entries are to be summed.
#[derive(Default)]
pub struct Entries {
    pub size: [usize; 2],
    pub entries: Vec<(usize, usize, Scalar)>,
}

/// An open file, unpacked.
struct Source {
    reader: Box<dyn BufRead>,
    /// The most bytes that it can hold.
    room: f64,
}

/// The cause of a fault, which lacks only the file's name.
type Fault = String;

impl Source {
    fn open(path: &Path) -> Result<Self, Fault> {
        let file = std::fs::File::open(path).map_err(|error| error.to_string())?;
        let size =
            file.metadata().ok().filter(|facts| facts.is_file()).map_or(f64::INFINITY, |facts| facts.len() as f64);
        let mut source = Self { reader: Box::new(BufReader::with_capacity(1 << 16, file)), room: size };
        if source.starts_with(&[0x1f, 0x8b])? {
            source = Self {
                reader: Box::new(BufReader::new(MultiGzDecoder::new(source.reader))),
                room: size * BEST_COMPRESSION,
            };
        }
        Ok(source)
    }

    fn starts_with(&mut self, bytes: &[u8]) -> Result<bool, Fault> {
        Ok(self.reader.fill_buf().map_err(|error| error.to_string())?.starts_with(bytes))
    }
}

/// Refuses a header that promises more than a file of `room` bytes, PETSc's indices or the memory can hold.
fn require_plausible(size: [usize; 2], entries: f64, least_bytes: f64, room: f64) -> Result<(), Fault> {
    let longest = size[0].max(size[1]) as f64;
    let (needed, free) = ((entries * ENTRY_BYTES + longest * ROW_BYTES) / 1048576.0, free_megabytes());
    if least_bytes > room {
        Err(format!(
            "the header promises {entries} entries, more than the file can hold; it is truncated, or the header is wrong"
        ))
    } else if longest.max(entries) > Index::MAX as f64 {
        Err(format!(
            "the header promises {} by {} with {entries} entries, and this PETSc's indices end at {}",
            size[0],
            size[1],
            Index::MAX
        ))
    } else if needed > free {
        Err(format!(
            "the header promises {} by {} with {entries} entries, which need {needed:.0} MB of memory; {free:.0} MB are free",
            size[0], size[1]
        ))
    } else {
        Ok(())
    }
}

/// A scalar from its parts, if this PETSc can hold it.
fn scalar(real: f64, imaginary: f64) -> Result<Scalar, Fault> {
    let mut value = [ZERO];
    bytemuck::cast_slice_mut::<Scalar, f64>(&mut value)
        .iter_mut()
        .zip([real, imaginary])
        .for_each(|(part, number)| *part = number);
    match cfg!(petsc_complex) || imaginary == 0.0 {
        true if value[0].modulus().is_finite() => Ok(value[0]),
        true => Err("the value is NaN or Inf".into()),
        false => Err("the value is complex, and ddschur was built for a real PETSc".into()),
    }
}

fn named<T>(path: &Path, read: impl FnOnce(Source) -> Result<T, Fault>) -> Result<T> {
    Source::open(path).and_then(read).map_err(|fault| refusal(format!("{}: {fault}.", path.display())))
}

/// A square matrix, its block size, and the right-hand side if the file has one.
pub fn read_matrix(path: &Path) -> Result<(Entries, usize, Option<Vec<Scalar>>)> {
    named(path, |mut source| {
        let is_binary = binary::is_next(&mut source)?;
        let (matrix, rhs) = if is_binary { binary::matrix(source)? } else { (market::read(source)?, None) };
        let [rows, columns] = matrix.size;
        if rows != columns || rows == 0 {
            return Err(format!(
                "the matrix is {rows} by {columns}, and only a square one with some rows can be solved"
            ));
        }
        let block_size = binary::block_size(path).filter(|size| is_binary && *size > 0 && rows % size == 0);
        Ok((matrix, block_size.unwrap_or(1), rhs.filter(|rhs| rhs.len() == rows)))
    })
}

/// A vector that must have `len` entries.
pub fn read_vector(path: &Path, len: usize) -> Result<Vec<Scalar>> {
    named(path, |mut source| {
        let wrong = |found: String| Err(format!("it holds {found}, and the right-hand side needs {len} entries"));
        if binary::is_next(&mut source)? {
            return binary::vector(source).and_then(|vector| {
                if vector.len() == len { Ok(vector) } else { wrong(format!("{} entries", vector.len())) }
            });
        }
        let Entries { size, entries } = market::read(source)?;
        if size != [len, 1] && size != [1, len] {
            return wrong(format!("a {} by {} matrix", size[0], size[1]));
        }
        let mut vector = vec![ZERO; len];
        entries.into_iter().for_each(|(i, j, value)| vector[i + j] += value);
        Ok(vector)
    })
}

fn unwritable(path: &Path, error: std::io::Error) -> ddschur::Error {
    refusal(format!("{} cannot be written: {error}.", path.display()))
}

/// Fails before the work is done if the result cannot be saved after it.
pub fn require_writable(path: &Path) -> Result<()> {
    ddschur::internal::check_writable(path).map_err(|error| unwritable(path, error))
}

/// Replaces the file atomically.
pub fn write(path: &Path, content: &[u8]) -> Result<()> {
    write_atomically(path, content).map_err(|error| unwritable(path, error))
}

/// Writes in the format that the name asks for.
pub fn write_vector(path: &Path, vector: &[Scalar]) -> Result<()> {
    let name = path.to_string_lossy().to_ascii_lowercase();
    let plain = name.strip_suffix(".gz").unwrap_or(&name);
    let content = if [".dat", ".bin", ".petsc"].iter().any(|ending| plain.ends_with(ending)) {
        binary::encode(vector)
    } else {
        market::encode(vector)
    };
    if plain == name {
        return write(path, &content);
    }
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    write(path, &packer.write_all(&content).and_then(|()| packer.finish()).map_err(|error| unwritable(path, error))?)
}
