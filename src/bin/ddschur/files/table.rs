//! Columns of numbers in text, as `numpy.savetxt`, MATLAB's `save -ascii`, pandas and spreadsheets write them.

use super::array::scalar;
use super::fields::{COMMA, SEMICOLON, Separator, content, is_heading, names, parts, separator, split};
use super::limits::{ENTRY_BYTES, require_memory, require_size};
use super::source::Source;
use super::text::{Lines, is_comment, not_a_number};
use super::{Array, Fault, Format, Purpose, triplets};
use ddschur::Scalar;
use ddschur::internal::Field;

/// The most lines of titles and names that may stand above the numbers.
const MOST_HEADINGS: usize = 5;

/// Rows of equal length.
#[derive(Default)]
pub struct Table {
    pub width: usize,
    values: Vec<Scalar>,
    /// The line of the file that each row is on.
    pub lines: Vec<usize>,
    /// The names of the columns, in lower case; empty if they have none.
    pub names: Vec<String>,
    /// The first row as it was written.
    pub first_text: String,
    pub warnings: Vec<String>,
}

pub fn is_start(opening: &[String]) -> bool {
    let lines: Vec<&str> = opening.iter().map(|line| content(line)).filter(|line| !line.is_empty()).collect();
    let is_text = !lines.iter().any(|line| line.contains('\0'));
    is_text && (lines.is_empty() || lines.iter().take(MOST_HEADINGS + 1).any(|line| !is_heading(line)))
}

#[derive(Default)]
struct Reader {
    table: Table,
    headings: Vec<String>,
    last_comment: String,
    /// The fields of each line, and those of them that are read.
    fields: usize,
    kept: Vec<usize>,
    has_decimal_comma: bool,
    has_decimal_point: bool,
}

impl Reader {
    fn value(&mut self, field: &str, separator: Separator) -> Result<Scalar, Fault> {
        let has_decimal_comma = separator == SEMICOLON && field.contains(',');
        self.has_decimal_comma |= has_decimal_comma;
        self.has_decimal_point |= field.contains('.');
        if self.has_decimal_comma && self.has_decimal_point {
            return Err(format!("with {field:?} the numbers have both commas and points; write decimal points only"));
        }
        let parts = if has_decimal_comma { parts(&field.replace(',', ".")) } else { parts(field) };
        let (real, imaginary) = parts.ok_or_else(|| not_a_number(field))?;
        scalar(real, imaginary)
    }

    /// The names in the last heading, or else in the last comment.
    fn names(&self) -> Vec<String> {
        names(self.headings.last().unwrap_or(&self.last_comment))
    }

    /// Where the heading names the columns of triplets, any others may hold anything.
    fn start(&mut self, line: &str, fields: usize) {
        let names = self.names();
        let named = triplets::named_columns(&names).filter(|_| names.len() == fields);
        self.fields = fields;
        self.kept = named.unwrap_or_else(|| (0..fields).collect());
        self.table.width = self.kept.len();
        self.table.first_text = line.to_owned();
    }

    fn row(&mut self, line: &str, line_number: usize) -> Result<(), Fault> {
        let separator = separator(line);
        let fields = split(line, separator);
        if self.table.lines.is_empty() {
            self.start(line, fields.len());
        }
        if fields.len() != self.fields {
            let advice = if separator == COMMA { "; a comma separates them" } else { "" };
            let first = self.table.lines[0];
            return Err(format!("it has {} fields, and line {first} has {}{advice}", fields.len(), self.fields));
        }
        for k in 0..self.kept.len() {
            let value = self.value(fields[self.kept[k]], separator)?;
            self.table.push(value)?;
        }
        self.table.lines.push(line_number);
        Ok(())
    }

    /// Drops the names of the columns that were not read.
    fn kept_names(&mut self) -> Vec<String> {
        let names = self.names();
        if names.len() != self.fields {
            return names;
        }
        for (k, name) in names.iter().enumerate() {
            if self.kept.len() < self.fields && !self.kept.contains(&k) && !name.is_empty() {
                self.table.warnings.push(format!("its column {name:?} is not read"));
            }
        }
        self.kept.iter().map(|&k| names[k].clone()).collect()
    }

    /// Takes one line as a comment, a heading or a row.
    fn line(&mut self, line: &str, line_number: usize) -> Result<(), Fault> {
        let is_above_numbers = self.table.lines.is_empty();
        if is_comment(line) && is_above_numbers {
            self.last_comment = line.to_owned();
        }
        let line = content(line);
        if line.is_empty() {
            Ok(())
        } else if is_above_numbers && self.headings.len() < MOST_HEADINGS && is_heading(line) {
            self.headings.push(line.to_owned());
            Ok(())
        } else {
            self.row(line, line_number)
        }
    }

    /// Gives the table its names, and drops a column that only numbers the rows.
    fn finish(mut self) -> Table {
        let mut names = self.kept_names();
        // pandas and R put the number of each row before it, in a column without a name.
        let is_first_unnamed = names.first().is_some_and(String::is_empty) && names.len() == self.table.width;
        let is_one_name_short = !self.headings.is_empty() && names.len() + 1 == self.table.width && names.len() > 2;
        if (is_first_unnamed || is_one_name_short) && self.table.width > 1 && self.table.is_numbered() {
            self.table.remove_first_column();
            names.drain(..names.len() - self.table.width);
        }
        let are_words = is_first_unnamed || names.iter().all(|name| parts(name).is_none());
        if names.len() == self.table.width && are_words {
            self.table.names = names;
            self.headings.pop();
        }
        for heading in self.headings {
            self.table.warnings.push(format!("the line {heading:?} is taken for a title"));
        }
        if self.has_decimal_comma {
            self.table.warnings.push("its commas are read as decimal points".into());
        }
        self.table
    }
}

impl Table {
    pub fn height(&self) -> usize {
        self.lines.len()
    }

    pub fn row(&self, k: usize) -> &[Scalar] {
        &self.values[k * self.width..][..self.width]
    }

    /// No header says how long the table is, so the memory is checked each time that it doubles.
    fn push(&mut self, value: Scalar) -> Result<(), Fault> {
        let count = self.values.len();
        if count.is_power_of_two() {
            require_memory(count as f64 * ENTRY_BYTES / 2.0).map_err(|need| format!("so many numbers {need}"))?;
        }
        self.values.push(value);
        Ok(())
    }

    /// Whether the first column counts the rows, from 0 or from 1.
    fn is_numbered(&self) -> bool {
        self.counts_from(0) || self.counts_from(1)
    }

    fn counts_from(&self, first: usize) -> bool {
        (0..self.height()).all(|k| self.row(k)[0] == Scalar::from_real((first + k) as f64))
    }

    fn remove_first_column(&mut self) {
        self.values = self.values.chunks(self.width).flat_map(|row| &row[1..]).copied().collect();
        self.width -= 1;
    }

    fn to_dense(&self) -> Result<Array, Fault> {
        require_size(self.height(), self.width, self.values.len() as f64)?;
        let mut array = Array::new(Format::Columns, self.height(), self.width);
        for (k, &value) in self.values.iter().enumerate() {
            array.push_unless_zero(k / self.width, k % self.width, value);
        }
        Ok(array)
    }
}

pub fn read(source: Source, purpose: Purpose) -> Result<Array, Fault> {
    let mut lines = Lines::new(source.reader);
    let mut reader = Reader::default();
    while lines.advance()? {
        reader.line(&lines.text(), lines.number).map_err(|fault| lines.fault(fault))?;
    }
    if reader.table.lines.is_empty() {
        return Err(lines.fault("the file ends before any number"));
    }
    let table = reader.finish();
    let is_sparse = purpose == Purpose::Matrix && triplets::are_in(&table)?;
    let mut array = if is_sparse { triplets::to_matrix(&table)? } else { table.to_dense()? };
    array.warnings.extend(table.warnings);
    array.warnings.extend(lines.cut_warning);
    Ok(array)
}
