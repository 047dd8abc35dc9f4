//! PETSc's binary format. `MatLoad` trusts the file, and a damaged one ends in a crash or a wrong matrix, so it is
//! read here. The file says how wide its indices are, but not whether its values are complex.

use super::array::scalar;
use super::contents::Item;
use super::limits::{require_few, require_room, require_size};
use super::source::{Source, drain, is_at_end};
use super::{Array, Fault, Format};
use ddschur::Scalar;
use ddschur::internal::{Index, ZERO};
use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

// Each object starts with the number of its class.
const CLASSES: RangeInclusive<i64> = 1_211_211..=1_211_300;
const MATRIX: i64 = 1_211_216;
const VECTOR: i64 = 1_211_214;
const INDEX_SET: i64 = 1_211_218;
/// In place of the number of entries, it marks a dense matrix, stored by rows.
const DENSE: i64 = -1;

// Objects have no names in the file, so they are counted.
pub const FIRST_MATRIX: &str = "matrix1";
pub const FIRST_VECTOR: &str = "vector1";
pub const VECTOR_NAME: &str = "vector";

const OTHER_SCALARS: &str = if cfg!(petsc_complex) {
    "If a real or a single-precision PETSc wrote it, convert it with PETSc's PetscBinaryIO.py"
} else {
    "If a complex or a single-precision PETSc wrote it, use ddschur built for complex numbers, or convert it with \
     PETSc's PetscBinaryIO.py"
};

/// The width of the integers, if an object starts here.
fn width(head: &[u8]) -> Option<usize> {
    for width in [4, 8] {
        for class in [MATRIX, VECTOR, INDEX_SET] {
            if head.starts_with(&class.to_be_bytes()[8 - width..]) {
                return Some(width);
            }
        }
    }
    None
}

pub fn is_start(head: &[u8]) -> bool {
    width(head).is_some()
}

struct Reader<'a> {
    source: Source<'a>,
    width: usize,
    offset: usize,
    /// The first value of the present object that this PETSc cannot take.
    bad_value: Option<Fault>,
}

impl Reader<'_> {
    fn fault(&self, cause: impl std::fmt::Display) -> Fault {
        format!("byte {}: {cause}", self.offset)
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        if let Err(error) = self.source.reader.read_exact(&mut bytes) {
            return Err(self.fault(format!("the file is truncated or damaged: {error}. {OTHER_SCALARS}")));
        }
        self.offset += N;
        Ok(bytes)
    }

    fn integer(&mut self) -> Result<i64, Fault> {
        if self.width == 8 {
            self.bytes().map(i64::from_be_bytes)
        } else {
            self.bytes().map(|bytes| i32::from_be_bytes(bytes).into())
        }
    }

    /// An integer from zero to below `end`.
    fn index(&mut self, end: usize, what: &str) -> Result<usize, Fault> {
        let number = self.integer()?;
        match usize::try_from(number) {
            Ok(index) if index < end => Ok(index),
            _ => Err(self.fault(format!("{number} is out of range for {what}"))),
        }
    }

    fn value(&mut self) -> Result<Scalar, Fault> {
        let real = f64::from_be_bytes(self.bytes()?);
        let imaginary = if cfg!(petsc_complex) { f64::from_be_bytes(self.bytes()?) } else { 0.0 };
        match scalar(real, imaginary) {
            Ok(value) => return Ok(value),
            Err(cause) if self.bad_value.is_none() => self.bad_value = Some(self.fault(cause)),
            Err(_) => (),
        }
        Ok(ZERO)
    }

    /// The class of the next object; `None` at the end of the file.
    fn class(&mut self) -> Result<Option<i64>, Fault> {
        if is_at_end(&mut self.source.reader)? {
            return Ok(None);
        }
        let class = self.integer()?;
        if !CLASSES.contains(&class) {
            return Err(self.fault(format!("more follows than the header promises. {OTHER_SCALARS}")));
        }
        Ok(Some(class))
    }

    /// An empty array, if there can be `count` values and `integers` more numbers for it.
    fn promised(&self, rows: usize, columns: usize, count: f64, integers: f64) -> Result<Array, Fault> {
        let bytes = count * size_of::<Scalar>() as f64 + integers * self.width as f64;
        require_room(count, bytes, self.source.room).map_err(|fault| format!("{fault}. {OTHER_SCALARS}"))?;
        require_size(rows, columns, count)?;
        Ok(Array::new(Format::Petsc, rows, columns))
    }

    fn dense(&mut self, rows: usize, columns: usize) -> Result<Array, Fault> {
        let mut array = self.promised(rows, columns, rows as f64 * columns as f64, 0.0)?;
        for k in 0..rows * columns {
            array.push_unless_zero(k / columns, k % columns, self.value()?);
        }
        Ok(array)
    }

    fn vector(&mut self) -> Result<Array, Fault> {
        let len = self.index(usize::MAX, "a length")?;
        self.dense(len, 1)
    }

    /// The length of each row, then all the columns, then all the values.
    fn matrix(&mut self) -> Result<Array, Fault> {
        let rows = self.index(usize::MAX, "a number of rows")?;
        let columns = self.index(usize::MAX, "a number of columns")?;
        let stated = self.integer()?;
        if stated == DENSE {
            return self.dense(rows, columns);
        }
        let count = usize::try_from(stated).map_err(|_| self.fault(format!("{stated} is not a number of entries")))?;
        let mut matrix = self.promised(rows, columns, count as f64, rows as f64 + count as f64)?;
        let entries = &mut matrix.entries;
        for i in 0..rows {
            let len = self.index(count - entries.len() + 1, "the length of a row")?;
            entries.extend(std::iter::repeat_n((i, 0, ZERO), len));
        }
        if entries.len() != count {
            return Err(self.fault(format!("the rows hold {} entries, and the header promises {count}", entries.len())));
        }
        for (_, j, _) in entries.iter_mut() {
            *j = self.index(columns, "a column")?;
        }
        for (_, _, value) in entries.iter_mut() {
            *value = self.value()?;
        }
        Ok(matrix)
    }

    fn skip_index_set(&mut self) -> Result<(), Fault> {
        for _ in 0..self.index(usize::MAX, "a length")? {
            self.integer()?;
        }
        Ok(())
    }
}

/// The matrices and the vectors, up to the first object whose length is not known.
pub fn read(source: Source) -> Result<Vec<Item>, Fault> {
    let width = width(&source.head).unwrap_or(4);
    let mut reader = Reader { source, width, offset: 0, bad_value: None };
    let mut items: Vec<Item> = Vec::new();
    while let Some(class) = reader.class()? {
        let (kind, array) = match class {
            MATRIX => ("matrix", reader.matrix()?),
            VECTOR => (VECTOR_NAME, reader.vector()?),
            INDEX_SET => {
                reader.skip_index_set()?;
                continue;
            }
            _ => {
                warn_of_rest(&mut items, reader.offset);
                drain(&mut reader.source.reader)?;
                break;
            }
        };
        let number = 1 + items.iter().filter(|item| item.name.starts_with(kind)).count();
        let array = reader.bad_value.take().map_or(Ok(array), Err);
        items.push(Item::new(&format!("{kind}{number}"), array));
        require_few(items.len())?;
    }
    if let [item] = &mut items[..] {
        item.name.clear();
    }
    Ok(items)
}

fn warn_of_rest(items: &mut [Item], offset: usize) {
    for array in items.iter_mut().filter_map(|item| item.array.as_mut().ok()) {
        array.warnings.push(format!("the file is read only up to byte {offset}, where another kind of object starts"));
    }
}

/// The block size in the `.info` file that PETSc writes beside a matrix, and which stays as it is when that is gzipped.
pub fn block_size_beside(path: &Path) -> Option<usize> {
    let name = path.to_string_lossy();
    let unzipped = name.strip_suffix(".gz").unwrap_or(&name);
    let info = [&name, unzipped].iter().find_map(|name| std::fs::read_to_string(format!("{name}.info")).ok())?;
    // The option may have the matrix's prefix, and a second size for the columns.
    let sizes = info.split_whitespace().skip_while(|word| !word.ends_with("matload_block_size")).nth(1)?;
    sizes.split(',').next()?.parse().ok()
}

/// A vector as `VecView` writes it.
pub fn encode(vector: &[Scalar]) -> Vec<u8> {
    let mut bytes = Vec::new();
    bytes.extend((VECTOR as Index).to_be_bytes());
    bytes.extend((vector.len() as Index).to_be_bytes());
    bytes.reserve_exact(size_of_val(vector));
    for part in bytemuck::cast_slice::<Scalar, f64>(vector) {
        bytes.extend(part.to_be_bytes());
    }
    bytes
}
