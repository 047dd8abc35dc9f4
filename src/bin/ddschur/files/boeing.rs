//! Harwell-Boeing (Duff, Grimes and Lewis 1989), and Rutherford-Boeing, which has the same matrices.
//!
//! The header has a title, counts of lines, the type and sizes, the Fortran formats and, if right-hand sides follow
//! the matrix, a line on those. Then come the pointers, the indices and the values of compressed columns.

use super::array::{PATTERN_WARNING, require_offsets};
use super::contents::Item;
use super::fortran::Layout;
use super::limits::{require_room, require_size};
use super::numbers::numbered_scalar;
use super::source::Source;
use super::text::{Lines, integer};
use super::triangle::mirror;
use super::{Array, Fault, Format, Symmetry};
use ddschur::Scalar;
use ddschur::internal::ONE;

/// The three letters of the type, such as RSA.
#[derive(Clone, Copy)]
struct Type {
    /// Numbers to a value: none for a pattern, two if complex.
    parts: usize,
    symmetry: Symmetry,
    /// Whether the matrix is a sum of dense element matrices.
    is_elemental: bool,
}

impl Type {
    fn new(line: &str) -> Option<Self> {
        let letters = line.split_whitespace().next()?.to_ascii_uppercase();
        let &[field, symmetry, storage] = letters.as_bytes() else { return None };
        let parts = match field {
            b'P' | b'Q' => 0,
            b'R' | b'I' => 1,
            b'C' => 2,
            _ => return None,
        };
        let symmetry = match symmetry {
            b'U' | b'R' => Symmetry::General,
            b'S' => Symmetry::Symmetric,
            b'Z' => Symmetry::SkewSymmetric,
            b'H' => Symmetry::Hermitian,
            _ => return None,
        };
        matches!(storage, b'A' | b'E').then_some(Self { parts, symmetry, is_elemental: storage == b'E' })
    }
}

pub fn is_start(opening: &[String]) -> bool {
    matches!(opening, [_, _, sizes, formats, ..] if Type::new(sizes).is_some() && formats.starts_with('('))
}

/// The outermost pairs of parentheses.
fn formats(line: &str) -> Vec<&str> {
    let mut found = Vec::new();
    let mut depth = 0;
    let mut start = 0;
    for (at, letter) in line.char_indices() {
        match letter {
            '(' if depth == 0 => {
                depth = 1;
                start = at;
            }
            '(' => depth += 1,
            ')' if depth == 1 => {
                depth = 0;
                found.push(&line[start..=at]);
            }
            ')' if depth > 1 => depth -= 1,
            _ => (),
        }
    }
    found
}

/// What the fifth line says.
struct RightHandSides {
    count: usize,
    /// The entries, if they are stored as compressed columns.
    sparse_entries: Option<usize>,
    layout: Layout,
}

struct Header {
    kind: Type,
    rows: usize,
    /// Or the elements.
    columns: usize,
    indices: usize,
    values: usize,
    pointer_layout: Layout,
    index_layout: Layout,
    value_layout: Option<Layout>,
    rhs: Option<RightHandSides>,
}

/// The next line of the header.
fn header_line(lines: &mut Lines) -> Result<String, Fault> {
    if !lines.next_line()? {
        return Err(lines.fault("the file ends within its header"));
    }
    Ok(lines.text().into_owned())
}

/// The integers of the present line after its first `skipped` words.
fn integers(lines: &Lines, skipped: usize) -> Result<Vec<usize>, Fault> {
    let line = lines.text();
    let integers: Result<Vec<usize>, Fault> = line.split_whitespace().skip(skipped).map(integer).collect();
    integers.map_err(|fault| lines.fault(fault))
}

/// The layout of one of the formats on the fourth line.
fn layout_of(format: Option<&&str>) -> Result<Layout, Fault> {
    let format = format.ok_or("line 4: a format is missing")?;
    Layout::new(format).map_err(|fault| format!("line 4: {fault}"))
}

impl Header {
    /// Reads the header of a file that holds at most `room` bytes.
    fn read(lines: &mut Lines, room: f64) -> Result<Self, Fault> {
        // The title.
        lines.next_line()?;

        header_line(lines)?;
        let line_counts = integers(lines, 0)?;
        let has_rhs = line_counts.get(4).is_some_and(|&count| count > 0);

        let line = header_line(lines)?;
        let sizes = integers(lines, 1)?;
        let (Some(kind), &[rows, columns, indices, ..]) = (Type::new(&line), &sizes[..]) else {
            return Err(lines.fault("expected the type, and the numbers of rows, columns and entries"));
        };
        let values = if kind.is_elemental { sizes.get(3).copied().unwrap_or(0) } else { indices };
        if kind.is_elemental && kind.parts == 0 {
            return Err(lines.fault("it lists the unknowns of elements, and has no values"));
        }
        if kind.symmetry != Symmetry::General && !kind.is_elemental && rows != columns {
            return Err(lines.fault(format!("a symmetric matrix must be square, not {rows} by {columns}")));
        }
        let count = indices.max(values) as f64;
        require_room(count, columns as f64 + count, room).map_err(|fault| lines.fault(fault))?;
        require_size(rows, columns, count).map_err(|fault| lines.fault(fault))?;

        let line = header_line(lines)?;
        let formats = formats(&line);
        let pointer_layout = layout_of(formats.first())?;
        let index_layout = layout_of(formats.get(1))?;
        let value_layout = if kind.parts > 0 { Some(layout_of(formats.get(2))?) } else { None };

        let mut rhs = None;
        if has_rhs {
            let layout = layout_of(formats[2..].last())?;
            rhs = Some(RightHandSides::read(lines, layout)?);
        }
        Ok(Self { kind, rows, columns, indices, values, pointer_layout, index_layout, value_layout, rhs })
    }
}

impl RightHandSides {
    fn read(lines: &mut Lines, layout: Layout) -> Result<Self, Fault> {
        let line = header_line(lines)?;
        // Its type has up to three letters, with blanks among them.
        let counts = line.trim_start_matches(|letter: char| !letter.is_ascii_digit());
        let counts = counts.split_whitespace().map(integer).collect::<Result<Vec<_>, _>>();
        let counts = counts.map_err(|fault| lines.fault(fault))?;
        match (line.to_ascii_uppercase().chars().next(), &counts[..]) {
            (Some('F'), &[count, ..]) => Ok(Self { count, sparse_entries: None, layout }),
            (Some('M'), &[count, entries, ..]) => Ok(Self { count, sparse_entries: Some(entries), layout }),
            _ => Err(lines.fault("expected F or M, and the number of right-hand sides")),
        }
    }
}

/// Compressed columns, or the unknowns of each element.
struct Pattern {
    offsets: Vec<usize>,
    indices: Vec<usize>,
}

struct Reader<'a> {
    lines: Lines<'a>,
    header: &'a Header,
}

impl Reader<'_> {
    fn pattern(&mut self, columns: usize, count: usize) -> Result<Pattern, Fault> {
        let offsets = self.header.pointer_layout.read_indices(&mut self.lines, columns + 1, count + 1)?;
        require_offsets(&offsets, count).map_err(|fault| self.lines.fault(fault))?;
        let indices = self.header.index_layout.read_indices(&mut self.lines, count, self.header.rows)?;
        Ok(Pattern { offsets, indices })
    }

    /// Reads `count` values. A pattern has no layout for them, and they are ones.
    fn values(&mut self, layout: Option<&Layout>, count: usize) -> Result<Vec<Scalar>, Fault> {
        let Some(layout) = layout else { return Ok(vec![ONE; count]) };
        let parts = self.header.kind.parts.max(1);
        let reals = layout.read_reals(&mut self.lines, count * parts)?;
        let mut values = Vec::with_capacity(count);
        for (k, value) in reals.chunks(parts).enumerate() {
            values.push(numbered_scalar(k, value[0], value.get(1).copied().unwrap_or(0.0))?);
        }
        Ok(values)
    }

    /// Reads the pointers, the indices and the values of compressed columns.
    fn compressed(&mut self, columns: usize, count: usize, layout: Option<&Layout>) -> Result<Array, Fault> {
        let Pattern { offsets, indices } = self.pattern(columns, count)?;
        let values = self.values(layout, count)?;
        let mut array = Array::new(Format::Boeing, self.header.rows, columns);
        for j in 0..columns {
            for k in offsets[j]..offsets[j + 1] {
                array.push(indices[k], j, values[k])?;
            }
        }
        Ok(array)
    }

    /// A = Σₑ Rₑᵀ Aₑ Rₑ. Each Aₑ is stored by columns, and only from the diagonal down if it is symmetric.
    fn elemental(&mut self) -> Result<Array, Fault> {
        let header = self.header;
        let symmetry = header.kind.symmetry;
        let Pattern { offsets, indices } = self.pattern(header.columns, header.indices)?;
        let mut values = self.values(header.value_layout.as_ref(), header.values)?.into_iter();
        let mismatch = format!("the elements do not have the {} values that the header promises", header.values);
        let mut matrix = Array::new(Format::Boeing, header.rows, header.rows);
        for span in offsets.windows(2) {
            let unknowns = &indices[span[0]..span[1]];
            for (c, &j) in unknowns.iter().enumerate() {
                let top = if symmetry == Symmetry::General { 0 } else { c };
                for (r, &i) in unknowns.iter().enumerate().skip(top) {
                    let value = values.next().ok_or(&mismatch)?;
                    matrix.push(i, j, value)?;
                    if r != c
                        && let Some(mirrored) = symmetry.mirrored(value)
                    {
                        matrix.push(j, i, mirrored)?;
                    }
                }
            }
        }
        if values.next().is_some() { Err(mismatch) } else { Ok(matrix) }
    }

    fn matrix(&mut self) -> Result<Array, Fault> {
        let header = self.header;
        if header.kind.is_elemental {
            return self.elemental();
        }
        let mut matrix = self.compressed(header.columns, header.indices, header.value_layout.as_ref())?;
        mirror(&mut matrix, header.kind.symmetry).map_err(|fault| format!("line 3: {fault}"))?;
        if header.kind.parts == 0 {
            matrix.warnings.push(PATTERN_WARNING.into());
        }
        Ok(matrix)
    }

    fn right_hand_sides(&mut self, rhs: &RightHandSides) -> Result<Array, Fault> {
        let rows = self.header.rows;
        match rhs.sparse_entries {
            Some(_) if self.header.kind.is_elemental => {
                Err("right-hand sides by element are not read; give --rhs or --load".into())
            }
            Some(count) => {
                require_size(rows, rhs.count, count as f64)?;
                self.compressed(rhs.count, count, Some(&rhs.layout))
            }
            None => {
                require_size(rows, rhs.count, rows as f64 * rhs.count as f64)?;
                let mut array = Array::new(Format::Boeing, rows, rhs.count);
                for (k, value) in self.values(Some(&rhs.layout), rows * rhs.count)?.into_iter().enumerate() {
                    array.push_unless_zero(k % rows, k / rows, value);
                }
                Ok(array)
            }
        }
    }
}

/// The matrix `A`, and `b` if there are right-hand sides.
pub fn read(source: Source) -> Result<Vec<Item>, Fault> {
    let mut lines = Lines::new(source.reader);
    let header = Header::read(&mut lines, source.room)?;
    let mut reader = Reader { lines, header: &header };
    let mut matrix = reader.matrix()?;
    matrix.warnings.extend(reader.lines.cut_warning.take());
    let Some(rhs) = &header.rhs else {
        if reader.lines.advance()? {
            return Err(reader.lines.fault("more follows than the header promises"));
        }
        return Ok(vec![Item::sole(matrix)]);
    };
    let mut b = reader.right_hand_sides(rhs);
    if let Ok(b) = &mut b {
        b.warnings.extend(reader.lines.cut_warning.take());
    }
    // Guesses and solutions may follow, and after them any checksum of the file.
    while reader.lines.advance()? {}
    Ok(vec![Item::new("A", Ok(matrix)), Item::new("b", b)])
}
