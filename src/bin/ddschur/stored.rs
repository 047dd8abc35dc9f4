//! The system that the files and the flags describe, whole, as one process reads it.

use crate::arguments::{Load, System};
use crate::coordinates::{self, Points};
use crate::files::{self, Entry, Format, Found, Opened, Purpose};
use crate::{kind, refusal};
use ddschur::internal::ZERO;
use ddschur::{Result, Scalar};
use std::num::NonZeroUsize;
use std::path::Path;

#[derive(Default)]
pub struct Rhs {
    pub values: Vec<Scalar>,
    origin: String,
}

#[derive(Default)]
pub struct Stored {
    /// The place, and how it was read.
    pub name: String,
    pub size: usize,
    pub entries: Vec<Entry>,
    pub block_size: usize,
    pub rhs: Option<Rhs>,
    /// One for each node.
    pub points: Option<Points>,
    pub warnings: Vec<String>,
}

/// The right-hand side in words.
pub fn rhs_origin(system: &System, rhs: Option<&Rhs>) -> String {
    let random = format!("A x for a random x (seed {})", system.gallery.seed);
    match (rhs, system.load) {
        (Some(rhs), _) => rhs.origin.clone(),
        (None, Some(Load::Ones)) => "all ones".into(),
        (None, Some(Load::Random)) => random,
        (None, None) => format!("{random}, as none was given"),
    }
}

/// Takes one column. Of several that came with the matrix that is the first, and of several in `--rhs` the user must
/// say which: they may as well be an index and a value, or the two sides of a decimal comma.
fn to_rhs(mut found: Found, size: usize, system: &System) -> Result<Rhs> {
    if found.array.rows == 1 && found.array.columns > 1 && size > 1 {
        found.array.transpose();
    }
    let rows = found.array.rows;
    let columns = found.array.columns;
    let is_given = system.rhs.is_some();
    if rows != size || columns == 0 {
        let held = if columns == 1 { format!("{rows} entries") } else { format!("a {rows} by {columns} matrix") };
        let advice = if is_given { "" } else { ". To solve for another, give --rhs or --load" };
        return Err(found.fault(format!("it holds {held}, and the right-hand side needs {size} entries{advice}")));
    }
    if columns > 1 && is_given && system.column.is_none() {
        let could_be_comma = columns == 2 && found.array.format == Format::Columns;
        let advice = if could_be_comma { ". If a comma is meant as a decimal point, write a point" } else { "" };
        return Err(found.fault(format!("it holds a {rows} by {columns} matrix. Choose one with --column K{advice}")));
    }
    let column = system.column.map_or(1, NonZeroUsize::get);
    if column > columns {
        return Err(found.fault(format!("--column is {column}, and its last column is {columns}")));
    }
    let origin = if columns > 1 { format!("{}, column {column} of {columns}", found.place) } else { found.place };
    Ok(Rhs { values: found.array.column(column - 1), origin })
}

/// The right-hand side of `--rhs`, or else the one in the matrix's file unless `--load` is given.
pub fn read_rhs(
    system: &System,
    matrix_file: Option<&mut Opened>,
    size: usize,
    warnings: &mut Vec<String>,
) -> Result<Option<Rhs>> {
    let found = match (&system.rhs, matrix_file) {
        (Some(path), _) => Some(Opened::new(path, Purpose::Columns)?.take_rhs(size)?),
        (None, Some(file)) if system.load.is_none() => file.take_own_rhs(size)?,
        (None, _) => None,
    };
    let Some(found) = found else {
        return match system.column {
            Some(_) => {
                Err(refusal("--column chooses among right-hand sides in a file, and there is none. Give --rhs."))
            }
            None => Ok(None),
        };
    };
    warnings.extend(found.warnings());
    let rhs = to_rhs(found, size, system)?;
    if rhs.values.iter().all(|&value| value == ZERO) {
        warnings.push(format!("{}: the right-hand side is zero, and so is the solution.", rhs.origin));
    }
    Ok(Some(rhs))
}

/// That of `--block-size`, or else the one that PETSc saved beside the matrix.
fn stated_block_size(
    system: &System,
    path: &Path,
    matrix: &Found,
    warnings: &mut Vec<String>,
) -> Result<Option<usize>> {
    let size = matrix.array.rows;
    if let Some(given) = system.block_size.map(NonZeroUsize::get) {
        if !size.is_multiple_of(given) {
            return Err(matrix.fault(format!("its {size} rows are not a multiple of --block-size {given}")));
        }
        return Ok(Some(given));
    }
    match files::block_size_beside(path).filter(|_| matrix.array.format == Format::Petsc) {
        Some(saved) if !size.is_multiple_of(saved) => {
            let place = &matrix.place;
            warnings.push(format!("{place}: the block size {saved} in its .info file does not fit, and is not used."));
            Ok(None)
        }
        // PETSc saves a block size of 1 for a matrix that was given none.
        saved => Ok(saved.filter(|&saved| saved > 1)),
    }
}

/// PETSc's incomplete factorizations and hypre need a place for each entry of the diagonal.
fn complete_diagonal(entries: &mut Vec<Entry>, size: usize) {
    let mut is_stored = vec![false; size];
    for &(i, j, _) in entries.iter() {
        is_stored[i] |= i == j;
    }
    entries.extend((0..size).filter(|&i| !is_stored[i]).map(|i| (i, i, ZERO)));
}

impl Stored {
    /// Reads the matrix, its right-hand side and its coordinates, and checks them against the flags.
    pub fn read(system: &System) -> Result<Self> {
        let mut file = Opened::new(system.file.as_deref().unwrap_or(Path::new("")), Purpose::Matrix)?;
        let mut matrix = file.take_matrix()?;
        let size = matrix.array.rows;
        files::complete_triangle(&mut matrix.array, system.symmetry).map_err(|fault| matrix.fault(fault))?;
        if let Some(declared) = system.kind {
            kind::require(declared, size, &matrix.array.entries).map_err(|fault| matrix.fault(fault))?;
        }
        let mut warnings: Vec<String> = matrix.warnings().collect();
        let rhs = read_rhs(system, Some(&mut file), size, &mut warnings)?;
        warnings.append(&mut file.warnings);

        let stated = stated_block_size(system, &file.path, &matrix, &mut warnings)?;
        let mut block_size = stated.unwrap_or(1);
        let mut points = None;
        if let Some(path) = &system.coordinates {
            let found = Opened::new(path, Purpose::Columns)?.take_coordinates()?;
            warnings.extend(found.warnings());
            let Found { place, array } = found;
            let nodes = coordinates::fit(array, size, stated).map_err(|fault| refusal(format!("{place}: {fault}.")))?;
            points = Some(nodes.points);
            block_size = nodes.block_size;
        }

        let Found { place, mut array } = matrix;
        let blocks = if block_size > 1 { format!(", block size {block_size}") } else { String::new() };
        let name = format!("{place} ({}, {} entries{blocks})", array.format, array.entries.len());
        complete_diagonal(&mut array.entries, size);
        Ok(Self { name, size, entries: array.entries, block_size, rhs, points, warnings })
    }
}
