//! A table with a row for each entry: its row, its column and its value, which may take two columns if complex.

use super::array::scalar;
use super::limits::require_size;
use super::table::Table;
use super::{Array, Fault, Format};
use ddschur::Scalar;
use ddschur::internal::Field;
use std::collections::BTreeSet;

const NAME_THEM: &str = "put the line \"row column value\" above them";

/// Which of the table's columns holds what.
struct Roles {
    row: usize,
    column: usize,
    value: usize,
    imaginary: Option<usize>,
}

/// The first column whose name starts with the word, or is one of the short names.
fn find(names: &[String], word: &str, short: &[&str]) -> Option<usize> {
    names.iter().position(|name| name.starts_with(word) || short.contains(&name.as_str()))
}

/// The table's columns for the row and the column, if their names tell.
fn named_indices(names: &[String]) -> Option<(usize, usize)> {
    find(names, "row", &["i", "r", "ia", "irn"]).zip(find(names, "col", &["j", "c", "ja", "jcn"]))
}

/// The columns for the row, the column, the value and any imaginary part, if the names tell them all.
pub fn named_columns(names: &[String]) -> Option<Vec<usize>> {
    let (row, column) = named_indices(names)?;
    let value = find(names, "val", &["a", "aij", "data", "re", "real", "v", "x"])?;
    let imaginary = names.iter().position(|name| name.contains("imag") || name.split('_').any(|part| part == "im"));
    Some([row, column, value].into_iter().chain(imaginary.filter(|&k| k != value)).collect())
}

impl Roles {
    fn new(table: &Table) -> Result<Self, Fault> {
        let (row, column) = named_indices(&table.names).unwrap_or((0, 1));
        let others: Vec<usize> = (0..table.width).filter(|&k| k != row && k != column).collect();
        let imaginary = others.get(1).copied();
        if let Some(name) = imaginary.and_then(|k| table.names.get(k))
            && !name.contains("im")
        {
            return Err(format!(
                "of its four columns, {name:?} is not named as an imaginary part; keep the row, the column and the value"
            ));
        }
        Ok(Self { row, column, value: others[0], imaginary })
    }

    fn value(&self, numbers: &[Scalar]) -> Result<Scalar, Fault> {
        let Some(k) = self.imaginary else { return Ok(numbers[self.value]) };
        let imaginary_part = scalar(0.0, numbers[k].real_part())?;
        Ok(numbers[self.value] + imaginary_part)
    }
}

/// The number as an index, if it is real, whole and not negative.
fn whole(number: Scalar) -> Option<usize> {
    let real = number.real_part();
    (real >= 0.0 && number == Scalar::from_real(real.trunc())).then_some(real as usize)
}

/// Whether the first two columns hold the same indices, which rise from 0 or 1 without a gap. In the triplets of a
/// matrix with no empty row or column they do.
fn starts_with_indices(table: &Table) -> bool {
    let Some(rows) = index_set(table, 0) else { return false };
    let Some(columns) = index_set(table, 1) else { return false };
    let is_from_zero = rows.iter().copied().eq(0..rows.len());
    let is_from_one = rows.iter().copied().eq(1..=rows.len());
    rows == columns && (is_from_zero || is_from_one)
}

/// The numbers in a column of the table, if all are indices.
fn index_set(table: &Table, column: usize) -> Option<BTreeSet<usize>> {
    (0..table.height()).map(|k| whole(table.row(k)[column])).collect()
}

/// Whether the table is a list of triplets, and not a dense matrix.
pub fn are_in(table: &Table) -> Result<bool, Fault> {
    if !(3..=4).contains(&table.width) {
        return Ok(false);
    }
    if table.height() != table.width || named_indices(&table.names).is_some() {
        return Ok(true);
    }
    let n = table.width;
    if starts_with_indices(table) {
        return Err(format!(
            "its numbers could be {n} triplets or a dense {n} by {n} matrix. If they are triplets, {NAME_THEM}; if \
             not, save the matrix as Matrix Market or .npy"
        ));
    }
    Ok(false)
}

/// The size of the matrix, if the first row is `n n entries` as in Matrix Market. It could also be an entry, so it is
/// believed only if both the count and the largest index of the others agree with it.
fn stated_size(table: &Table, others: &[(usize, usize)]) -> Result<Option<usize>, Fault> {
    let first: Option<Vec<usize>> = table.row(0)[..3].iter().map(|&number| whole(number)).collect();
    let Some(&[size, columns, count]) = first.as_deref() else { return Ok(None) };
    let Some(largest) = others.iter().map(|&(i, j)| i.max(j)).max() else { return Ok(None) };
    if size != columns || size < largest.max(2) || (count < size && count != others.len()) {
        return Ok(None);
    }
    if table.width > 3 && count != others.len() {
        return Ok(None);
    }
    let has_zero = others.iter().any(|&(i, j)| i == 0 || j == 0);
    if table.width == 3 && count == others.len() && size == largest + usize::from(has_zero) {
        return Ok(Some(size));
    }
    Err(format!(
        "line {}: this is neither clearly an entry, nor the sizes of what follows, which is {} entries with indices up \
         to {largest}. If it is an entry, move it down; if not, the file is truncated or the sizes are wrong",
        table.lines[0],
        others.len()
    ))
}

/// The index in row k and the given column of the table.
fn index_at(table: &Table, k: usize, column: usize) -> Result<usize, Fault> {
    let number = table.row(k)[column];
    whole(number).ok_or_else(|| format!("line {}: {number} is not an index, as a triplet needs", table.lines[k]))
}

/// The (i, j) of each triplet, in the file's numbering.
fn places(table: &Table, roles: &Roles) -> Result<Vec<(usize, usize)>, Fault> {
    let mut places = Vec::with_capacity(table.height());
    for k in 0..table.height() {
        let i = index_at(table, k, roles.row)?;
        let j = index_at(table, k, roles.column)?;
        places.push((i, j));
    }
    Ok(places)
}

/// The numbering starts at 0 if an index is 0, for otherwise a matrix numbered from 0 would have an empty row.
pub fn to_matrix(table: &Table) -> Result<Array, Fault> {
    if table.names.is_empty() && ["0,1,2", "0,1,2,3"].contains(&table.first_text.as_str()) {
        let line = table.lines[0];
        return Err(format!(
            "line {line}: it could be an entry, or the names that pandas gives to columns. If it is the names, \
             delete it; if not, {NAME_THEM}"
        ));
    }
    let roles = Roles::new(table)?;
    let places = places(table, &roles)?;
    let stated_size = if named_indices(&table.names).is_some() { None } else { stated_size(table, &places[1..])? };
    let first_entry = usize::from(stated_size.is_some());
    let indices = places[first_entry..].iter().flat_map(|&(i, j)| [i, j]);
    let first_index = indices.clone().min().unwrap_or(1).min(1);
    let size = (indices.max().unwrap_or(1) - first_index).saturating_add(1);
    require_size(size, size, places.len() as f64)?;

    let mut matrix = Array::new(Format::Triplets { first_index }, size, size);
    for (k, &(i, j)) in places.iter().enumerate().skip(first_entry) {
        let value = roles.value(table.row(k)).map_err(|fault| format!("line {}: {fault}", table.lines[k]))?;
        matrix.push(i - first_index, j - first_index, value)?;
    }
    if stated_size.is_some() {
        matrix.warnings.push(format!("line {} is taken for the sizes, and not for an entry", table.lines[0]));
    }
    Ok(matrix)
}
