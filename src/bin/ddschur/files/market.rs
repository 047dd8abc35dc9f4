//! Matrix Market (Boisvert, Pozo and Remington 1996).
//!
//! The readers on the registry each lack some of array files, the four symmetries, Fortran's exponents, line numbers
//! in errors, and a look at the header before allocating.

use super::text::Lines;
use super::{Entries, Fault, Source, require_plausible, scalar};
use ddschur::Scalar;
use ddschur::internal::{Field, ONE, ZERO};
use std::fmt::Write;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

#[derive(Clone, Copy)]
struct Banner {
    is_array: bool,
    /// Numbers to a value: none for a pattern, two if complex.
    parts: usize,
    symmetry: Symmetry,
}

fn banner(line: &str) -> Result<Banner, Fault> {
    let line = line.to_ascii_lowercase();
    let words: Vec<&str> = line.trim_start_matches('%').split_whitespace().collect();
    let ["matrixmarket", "matrix", format, field, symmetry, ..] = words[..] else {
        return Err("this is neither PETSc binary nor Matrix Market, which starts like \"%%MatrixMarket matrix coordinate real general\"".into());
    };
    let unknown = |word: &str, known: &str| format!("the banner says \"{word}\", which is not one of {known}");
    let banner = Banner {
        is_array: ["coordinate", "array"]
            .iter()
            .position(|&known| known == format)
            .ok_or_else(|| unknown(format, "coordinate, array"))?
            == 1,
        parts: match field {
            "pattern" => 0,
            "real" | "double" | "integer" => 1,
            "complex" => 2,
            _ => return Err(unknown(field, "real, integer, complex, pattern")),
        },
        symmetry: match symmetry {
            "general" => Symmetry::General,
            "symmetric" => Symmetry::Symmetric,
            "skew-symmetric" => Symmetry::Skew,
            "hermitian" => Symmetry::Hermitian,
            _ => return Err(unknown(symmetry, "general, symmetric, skew-symmetric, hermitian")),
        },
    };
    if banner.is_array && banner.parts == 0 { Err("an array cannot be a pattern".into()) } else { Ok(banner) }
}

/// Fortran writes 1.5D+02, and 1.5-100 where the exponent leaves no room for a letter.
fn number(word: &str) -> Result<f64, Fault> {
    let fortran = || {
        let lettered = word.replacen(['d', 'D'], "e", 1).parse().ok();
        let sign = word.rfind(['+', '-']).filter(|&at| at > 0 && word[..at].contains('.') && word.len() - at == 4);
        lettered.or_else(|| format!("{}e{}", &word[..sign?], &word[sign?..]).parse().ok())
    };
    word.parse().ok().or_else(fortran).ok_or_else(|| format!("\"{word}\" is not a number"))
}

/// Some programs write indices as they write values.
fn integer(word: &str) -> Result<usize, Fault> {
    let whole = || {
        word.parse::<f64>().ok().filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|number| number as usize)
    };
    word.parse().ok().or_else(whole).ok_or_else(|| format!("\"{word}\" is not a count or an index"))
}

/// The words of a line, before any comment.
fn words(line: &str) -> impl Iterator<Item = &str> {
    line.split('%').next().unwrap_or_default().split_whitespace()
}

struct Reader {
    banner: Banner,
    matrix: Entries,
    /// Where an array's next value goes.
    next: (usize, usize),
    /// Whether entries have come from below and from above the diagonal.
    triangles: [bool; 2],
}

impl Reader {
    /// Takes the line of sizes, and returns how many entries follow.
    fn sizes(&mut self, line: &str, room: f64) -> Result<usize, Fault> {
        let (is_array, symmetry) = (self.banner.is_array, self.banner.symmetry);
        let numbers = words(line).map(integer).collect::<Result<Vec<_>, _>>()?;
        let (rows, columns, count) = match (is_array, &numbers[..]) {
            (false, &[rows, columns, count]) => (rows, columns, count as f64),
            (true, &[rows, columns]) => (
                rows,
                columns,
                rows as f64
                    * match symmetry {
                        Symmetry::General => columns as f64,
                        Symmetry::Skew => (rows as f64 - 1.0) / 2.0,
                        _ => (rows as f64 + 1.0) / 2.0,
                    },
            ),
            _ => {
                return Err(format!(
                    "expected the numbers of rows, columns{}",
                    if is_array { " and nothing else" } else { " and entries" }
                ));
            }
        };
        if symmetry != Symmetry::General && rows != columns {
            return Err(format!("a symmetric matrix must be square, not {rows} by {columns}"));
        }
        // A number takes at least a digit and a space.
        let least_bytes = count * 2.0 * (self.banner.parts + if is_array { 0 } else { 2 }) as f64;
        require_plausible([rows, columns], count, least_bytes, room)?;
        (self.matrix.size, self.next) = ([rows, columns], ((symmetry == Symmetry::Skew) as usize, 0));
        Ok(count as usize)
    }

    fn entry(&mut self, line: &str) -> Result<(), Fault> {
        let (Banner { is_array, parts, symmetry }, size) = (self.banner, self.matrix.size);
        let (expected, found) = (parts + if is_array { 0 } else { 2 }, words(line).count());
        if found != expected {
            return Err(format!("an entry needs {expected} numbers, and this line has {found}"));
        }
        let mut words = words(line);
        let mut index = |axis: usize| match integer(words.next().unwrap_or_default())? {
            k if (1..=size[axis]).contains(&k) => Ok(k - 1),
            k => Err(format!("{} {k} is outside 1 to {}", ["row", "column"][axis], size[axis])),
        };
        let (i, j) = if is_array { self.next } else { (index(0)?, index(1)?) };
        let top = if symmetry == Symmetry::General { 0 } else { j + 1 + (symmetry == Symmetry::Skew) as usize };
        self.next = if i + 1 < size[0] { (i + 1, j) } else { (top, j + 1) };
        let mut part = || words.next().map_or(Ok(0.0), number);
        let value = if parts == 0 { ONE } else { scalar(part()?, part()?)? };
        let mirrored = match symmetry {
            Symmetry::General => None,
            Symmetry::Symmetric => Some(value),
            Symmetry::Skew => Some(-value),
            Symmetry::Hermitian => Some(value.conjugate()),
        };
        match mirrored {
            Some(mirrored) if i == j && mirrored != value => {
                return Err("the banner's symmetry does not allow this value on the diagonal".into());
            }
            Some(mirrored) if i != j && value != ZERO => {
                self.triangles[(i < j) as usize] = true;
                self.matrix.entries.push((j, i, mirrored));
            }
            _ => (),
        }
        if !is_array || value != ZERO {
            self.matrix.entries.push((i, j, value));
        }
        Ok(())
    }

    /// A symmetric file that gives an entry and its mirror image could mean their sum, or each once.
    fn require_one_triangle(&self) -> Result<(), Fault> {
        if self.triangles != [true; 2] {
            return Ok(());
        }
        // Each entry off the diagonal follows its mirror image.
        let given = self.matrix.entries.iter().filter(|entry| entry.0 != entry.1 && entry.2 != ZERO).skip(1).step_by(2);
        let places: std::collections::BTreeSet<_> = given.map(|entry| (entry.0, entry.1)).collect();
        match places.iter().find(|&&(i, j)| places.contains(&(j, i))) {
            Some((i, j)) => Err(format!(
                "line 1: the banner says that one triangle is stored, but ({0}, {1}) and ({1}, {0}) both are; if the whole matrix is, say general",
                i + 1,
                j + 1
            )),
            None => Ok(()),
        }
    }
}

pub fn read(Source { reader, room }: Source) -> Result<Entries, Fault> {
    let mut lines = Lines::new(reader)?;
    let at = |lines: &Lines, fault: Fault| format!("line {}: {fault}", lines.number.max(1));
    if !lines.advance()? {
        return Err(at(&lines, "the file is empty".into()));
    }
    let banner = banner(&lines.text()).map_err(|fault| at(&lines, fault))?;
    let (mut reader, mut promised, mut found) =
        (Reader { banner, matrix: Entries::default(), next: (0, 0), triangles: [false; 2] }, None, 0);
    while lines.advance()? {
        let line = lines.text();
        match promised {
            _ if line.starts_with('%') => Ok(()),
            None => reader.sizes(&line, room).map(|count| promised = Some(count)),
            Some(count) if found == count => {
                Err(format!("there are more entries than the {count} that the header promises"))
            }
            Some(_) => reader.entry(&line).map(|()| found += 1),
        }
        .map_err(|fault| at(&lines, fault))?;
    }
    match promised {
        None => Err(at(&lines, "the file ends before the line with the sizes".into())),
        Some(count) if found < count => {
            Err(at(&lines, format!("the file ends after {found} of {count} entries; it is truncated")))
        }
        Some(_) => reader.require_one_triangle().map(|()| reader.matrix),
    }
}

/// A vector as an array file, with digits enough to read back exactly.
pub fn encode(vector: &[Scalar]) -> Vec<u8> {
    let mut text = format!(
        "%%MatrixMarket matrix array {} general\n{} 1\n",
        if cfg!(petsc_complex) { "complex" } else { "real" },
        vector.len()
    );
    for parts in bytemuck::cast_slice::<Scalar, f64>(vector).chunks(size_of::<Scalar>() / 8) {
        parts
            .iter()
            .enumerate()
            .for_each(|(k, part)| write!(text, "{}{part:e}", if k > 0 { " " } else { "" }).unwrap_or_default());
        text.push('\n');
    }
    text.into_bytes()
}
