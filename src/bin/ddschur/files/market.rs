//! Matrix Market (Boisvert, Pozo and Remington 1996).
//!
//! The readers on the registry each lack some of array files, the four symmetries, Fortran's exponents, line numbers
//! in errors, and a look at the header before allocating.

use super::array::{PATTERN_WARNING, scalar};
use super::limits::{require_room, require_size};
use super::source::Source;
use super::text::{Lines, integer, is_comment, number};
use super::triangle::mirror;
use super::{Array, Fault, Format, Symmetry};
use ddschur::Scalar;
use ddschur::internal::ONE;

/// What the line `%%MatrixMarket ...` says.
#[derive(Clone, Copy)]
struct Banner {
    is_vector: bool,
    is_array: bool,
    /// Numbers to a value: none for a pattern, two if complex.
    parts: usize,
    symmetry: Symmetry,
}

fn is_banner(line: &str) -> bool {
    let word = line.trim_start_matches(['%', ' ']).get(.."MatrixMarket".len());
    word.is_some_and(|word| word.eq_ignore_ascii_case("MatrixMarket"))
}

/// Below the first line, only this is a banner and not a comment.
fn is_whole_banner(line: &str) -> bool {
    line.starts_with("%%") && is_banner(line)
}

pub fn is_start(opening: &[String]) -> bool {
    let first = opening.iter().find(|line| !line.is_empty());
    first.is_some_and(|line| is_banner(line)) || opening.iter().any(|line| is_whole_banner(line))
}

fn unknown(word: &str, known: &str) -> Fault {
    format!("the banner says \"{word}\", which is not one of {known}")
}

impl Banner {
    fn new(line: &str) -> Result<Self, Fault> {
        let line = line.to_ascii_lowercase();
        let words: Vec<&str> = line.trim_start_matches('%').split_whitespace().collect();
        let ["matrixmarket", object, format, field, symmetry, ..] = words[..] else {
            return Err("the banner needs five words, as in \"%%MatrixMarket matrix coordinate real general\"".into());
        };
        let is_vector = match object {
            "matrix" => false,
            "vector" => true,
            _ => return Err(unknown(object, "matrix, vector")),
        };
        let is_array = match format {
            "coordinate" => false,
            "array" => true,
            _ => return Err(unknown(format, "coordinate, array")),
        };
        let parts = match field {
            "pattern" if is_array => return Err("an array cannot be a pattern".into()),
            "pattern" => 0,
            "real" | "double" | "integer" | "unsigned-integer" => 1,
            "complex" => 2,
            _ => return Err(unknown(field, "real, integer, complex, pattern")),
        };
        let symmetry = match symmetry {
            "general" => Symmetry::General,
            "symmetric" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::SkewSymmetric,
            "hermitian" => Symmetry::Hermitian,
            _ => return Err(unknown(symmetry, "general, symmetric, skew-symmetric, hermitian")),
        };
        Ok(Self { is_vector, is_array, parts, symmetry })
    }

    /// The first row that an array stores of column j.
    fn top(self, j: usize) -> usize {
        match self.symmetry {
            Symmetry::General => 0,
            Symmetry::SkewSymmetric => j + 1,
            Symmetry::Symmetric | Symmetry::Hermitian => j,
        }
    }

    /// The values that an array stores.
    fn array_count(self, rows: f64, columns: f64) -> f64 {
        match self.symmetry {
            Symmetry::General => rows * columns,
            Symmetry::SkewSymmetric => rows * (rows - 1.0) / 2.0,
            Symmetry::Symmetric | Symmetry::Hermitian => rows * (rows + 1.0) / 2.0,
        }
    }
}

/// The words of a line, before any comment.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split('%').next().unwrap_or_default().split_whitespace()
}

/// From the file's numbering, which starts at one, to ours.
fn index(word: &str, axis: &str, size: usize) -> Result<usize, Fault> {
    match integer(word)? {
        0 => Err(format!(
            "{axis} 0 is outside 1 to {size}. The file seems to have zero-based numbering, and Matrix Market counts \
             from 1: add 1 to every row and column"
        )),
        k if k > size => Err(format!("{axis} {k} is outside 1 to {size}")),
        k => Ok(k - 1),
    }
}

/// What the line of sizes says.
struct Sizes {
    rows: usize,
    columns: usize,
    /// The stored entries. It is real because a product of sizes may overflow an integer.
    count: f64,
    /// Indices to an entry.
    indices: usize,
}

impl Sizes {
    fn new(banner: Banner, line: &str) -> Result<Self, Fault> {
        let numbers = words(line).map(integer).collect::<Result<Vec<_>, _>>()?;
        if banner.is_array {
            return match numbers[..] {
                [rows, columns] => {
                    let count = banner.array_count(rows as f64, columns as f64);
                    Ok(Self { rows, columns, count, indices: 0 })
                }
                [rows] if banner.is_vector => Ok(Self { rows, columns: 1, count: rows as f64, indices: 0 }),
                _ => Err("expected the numbers of rows, columns and nothing else".into()),
            };
        }
        match numbers[..] {
            [rows, columns, count] => Ok(Self { rows, columns, count: count as f64, indices: 2 }),
            [rows, count] if banner.is_vector => Ok(Self { rows, columns: 1, count: count as f64, indices: 1 }),
            _ => Err("expected the numbers of rows, columns and entries".into()),
        }
    }
}

struct Reader {
    banner: Banner,
    /// Indices to an entry: none in an array, one in a vector.
    indices: usize,
    promised: usize,
    matrix: Array,
    /// Where an array's next value goes.
    next_row: usize,
    next_column: usize,
}

impl Reader {
    /// From the line of sizes.
    fn new(banner: Banner, line: &str, room: f64) -> Result<Self, Fault> {
        let Sizes { rows, columns, count, indices } = Sizes::new(banner, line)?;
        if banner.symmetry != Symmetry::General && rows != columns {
            return Err(format!("a symmetric matrix must be square, not {rows} by {columns}"));
        }
        // A number takes at least a digit and a space.
        require_room(count, count * 2.0 * (indices + banner.parts) as f64, room)?;
        require_size(rows, columns, count)?;
        let mut matrix = Array::new(Format::Market, rows, columns);
        if banner.parts == 0 {
            matrix.warnings.push(PATTERN_WARNING.into());
        }
        Ok(Self { banner, indices, promised: count as usize, matrix, next_row: banner.top(0), next_column: 0 })
    }

    /// Adds the entry on one line.
    fn entry(&mut self, line: &str) -> Result<(), Fault> {
        let expected = self.indices + self.banner.parts;
        let found = words(line).count();
        if found != expected {
            return Err(format!("an entry needs {expected} numbers, and this line has {found}"));
        }
        let mut words = words(line);
        let mut i = self.next_row;
        let mut j = self.next_column;
        if self.indices > 0 {
            i = index(words.next().unwrap_or_default(), "row", self.matrix.rows)?;
        }
        if self.indices > 1 {
            j = index(words.next().unwrap_or_default(), "column", self.matrix.columns)?;
        }
        let real = words.next().map(number).transpose()?;
        let imaginary = words.next().map(number).transpose()?;
        let value = match real {
            Some(real) => scalar(real, imaginary.unwrap_or(0.0))?,
            None => ONE,
        };
        if i == j && !self.banner.symmetry.allows_on_diagonal(value) {
            return Err("the banner's symmetry does not allow this value on the diagonal".into());
        }
        if !self.banner.is_array {
            return self.matrix.push(i, j, value);
        }
        self.matrix.push_unless_zero(i, j, value);
        self.next_row += 1;
        if self.next_row >= self.matrix.rows {
            self.next_column += 1;
            self.next_row = self.banner.top(self.next_column);
        }
        Ok(())
    }
}

/// Moves to the next line that is neither blank nor a comment; false at the end of the file.
fn advance(lines: &mut Lines) -> Result<bool, Fault> {
    while lines.advance()? {
        if !matches!(lines.columns().trim_ascii_start(), [b'%' | b'#', ..]) {
            return Ok(true);
        }
    }
    Ok(false)
}

fn read_banner(lines: &mut Lines) -> Result<Banner, Fault> {
    while lines.advance()? {
        let line = lines.text();
        if is_banner(&line) {
            return Banner::new(&line).map_err(|fault| lines.fault(fault));
        }
        if !is_comment(&line) {
            break;
        }
    }
    Err(lines.fault("only comments may stand before the banner of Matrix Market"))
}

pub fn read(source: Source) -> Result<Array, Fault> {
    let mut lines = Lines::new(source.reader);
    let banner = read_banner(&mut lines)?;
    let banner_line = lines.number;
    if !advance(&mut lines)? {
        return Err(lines.fault("the file ends before the line with the sizes"));
    }
    let mut reader = Reader::new(banner, &lines.text(), source.room).map_err(|fault| lines.fault(fault))?;
    let count = reader.promised;
    for found in 0..count {
        if !advance(&mut lines)? {
            return Err(lines.fault(format!("the file ends after {found} of {count} entries; it is truncated")));
        }
        reader.entry(&lines.text()).map_err(|fault| lines.fault(fault))?;
    }
    if advance(&mut lines)? {
        return Err(lines.fault(format!("there are more entries than the {count} that the header promises")));
    }
    let mut matrix = reader.matrix;
    mirror(&mut matrix, banner.symmetry).map_err(|fault| format!("line {banner_line}: {fault}"))?;
    matrix.warnings.extend(lines.cut_warning);
    Ok(matrix)
}

/// A vector as an array file, with digits enough to read back exactly.
pub fn encode(vector: &[Scalar]) -> Vec<u8> {
    let mut text = format!(
        "%%MatrixMarket matrix array {} general\n{} 1\n",
        if cfg!(petsc_complex) { "complex" } else { "real" },
        vector.len()
    );
    for parts in bytemuck::cast_slice::<Scalar, f64>(vector).chunks(size_of::<Scalar>() / 8) {
        let words: Vec<String> = parts.iter().map(|part| format!("{part:e}")).collect();
        text += &words.join(" ");
        text.push('\n');
    }
    text.into_bytes()
}
