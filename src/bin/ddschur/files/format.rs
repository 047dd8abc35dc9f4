//! Telling the format from the first bytes, and handing the file to its reader.

use super::contents::Item;
use super::source::Source;
use super::{Fault, archive, binary, boeing, foreign, market, matlab, matlab4, numpy, table, text};
use std::path::Path;

const UNKNOWN: &str = "line 1: this is neither Matrix Market, which starts like \"%%MatrixMarket matrix coordinate real \
    general\", nor PETSc binary, Harwell-Boeing, triplets, columns of numbers, .npy, .npz, .mat or an archive of those. \
    Text in UTF-16 needs a byte-order mark";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Petsc,
    Market,
    Boeing,
    Numpy,
    Scipy,
    Matlab,
    Triplets { first_index: usize },
    Columns,
}

impl std::fmt::Display for Format {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Format::Petsc => write!(f, "PETSc binary"),
            Format::Market => write!(f, "Matrix Market"),
            Format::Boeing => write!(f, "Harwell-Boeing"),
            Format::Numpy => write!(f, "NumPy"),
            Format::Scipy => write!(f, "SciPy"),
            Format::Matlab => write!(f, "MATLAB"),
            Format::Triplets { first_index } => write!(f, "triplets numbered from {first_index}"),
            Format::Columns => write!(f, "plain columns"),
        }
    }
}

/// What a file is read for. Three columns of text are triplets to one, and points in space to the other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Matrix,
    Columns,
}

fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04") || head.starts_with(b"PK\x05\x06")
}

fn is_tar(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

/// What came of reading a file that is not an archive.
pub enum Reading {
    Arrays(Vec<Item>),
    /// It is in no format that is read, for this reason.
    Unknown(Fault),
}

/// Reads a file or a member that is neither compressed nor an archive.
pub fn read_unpacked(source: Source, purpose: Purpose) -> Result<Reading, Fault> {
    let head = &source.head;
    if source.is_gzipped() || is_zip(head) || is_tar(head) {
        return Err("it is packed twice; unpack it once with gunzip, tar -xf or unzip".into());
    }
    let opening = text::opening_lines(head);
    let items = if binary::is_start(head) {
        binary::read(source)?
    } else if numpy::is_start(head) {
        vec![Item::sole(numpy::read(source)?.to_array()?)]
    } else if matlab::is_start(head) {
        matlab::read(source)?
    } else if matlab4::is_start(head) {
        matlab4::read(source)?
    } else if market::is_start(&opening) {
        vec![Item::sole(market::read(source)?)]
    } else if boeing::is_start(&opening) {
        boeing::read(source)?
    } else if let Some(advice) = foreign::by_signature(head).or_else(|| foreign::by_opening(&opening)) {
        return Ok(Reading::Unknown(advice));
    } else if opening.iter().all(|line| line.trim().is_empty()) {
        return Ok(Reading::Unknown("line 1: the file is empty".into()));
    } else if table::is_start(&opening) {
        vec![Item::sole(table::read(source, purpose)?)]
    } else {
        return Ok(Reading::Unknown(UNKNOWN.into()));
    };
    Ok(Reading::Arrays(items))
}

/// All the arrays in a file.
pub fn read(path: &Path, purpose: Purpose) -> Result<Vec<Item>, Fault> {
    let mut source = Source::open(path)?;
    if is_zip(&source.head) {
        return archive::read_zip(path, source.room, purpose);
    }
    if source.is_gzipped() {
        source = source.gunzipped()?;
    }
    if is_tar(&source.head) {
        return archive::read_tar(source, purpose);
    }
    match read_unpacked(source, purpose)? {
        Reading::Arrays(items) => Ok(items),
        Reading::Unknown(fault) => Err(fault),
    }
}
