//! Numbers in the fixed columns that a Fortran format such as `(16I5)` or `(1P,4E20.12)` describes.

use super::Fault;
use super::descriptors::{Descriptors, Field};
use super::text::{Lines, integer, not_a_number, number};

/// The format of one array.
pub struct Layout(Descriptors);

/// The text of each field of a line. Blanks divide them if that gives just so many numbers, because programs in C often
/// miss the stated width; else the columns do, because Fortran lets fields touch.
fn texts(line: &[u8], fields: &[Field]) -> Result<Vec<String>, Fault> {
    let count = fields.len();
    let text = String::from_utf8_lossy(line);
    let words: Vec<&str> = text.split_whitespace().collect();
    let is_in_order = fields.is_sorted_by_key(|field| field.start);
    if is_in_order && words.len() == count && words.iter().all(|word| number(word).is_ok()) {
        return Ok(words.into_iter().map(str::to_owned).collect());
    }
    let narrowing = is_narrow(line, fields) as usize;
    let mut texts = Vec::with_capacity(count);
    for (k, field) in fields.iter().enumerate() {
        let start = field.start - k * narrowing;
        let width = field.width - narrowing;
        let Some(columns) = line.get(start..start + width) else {
            return Err(format!("expected {count} numbers of {width} columns each; the line is cut short"));
        };
        // Old compilers wrote 1.0E 01 for 1.0E+01.
        texts.push(String::from_utf8_lossy(columns.trim_ascii()).replace("E ", "E+").replace("D ", "D+"));
    }
    Ok(texts)
}

/// Whether the line is one of SciPy's, which writes its values one column narrower than it says.
fn is_narrow(line: &[u8], fields: &[Field]) -> bool {
    let width = fields[0].width;
    let is_plain = |(k, field): (usize, &Field)| field.decimals > 0 && field.width == width && field.start == k * width;
    fields.iter().enumerate().all(is_plain) && line.len() == fields.len() * (width - 1)
}

/// The value of a field's text as Fortran reads it, with the scale factor.
fn value(text: &str, field: Field) -> Result<f64, Fault> {
    let shown = number(text)?;
    if !shown.is_finite() {
        return Err("the value is NaN or Inf".into());
    }
    let has_exponent = text.trim_start_matches(['+', '-']).contains(['E', 'e', 'D', 'd', '+', '-']);
    let implied = if text.contains('.') { 0 } else { field.decimals };
    if implied != 0 && shown != 0.0 {
        return Err(format!(
            "{text} has no decimal point, so Fortran would divide it by 1e{implied} and C would not; write one"
        ));
    }
    if has_exponent || field.scale == 0 {
        return Ok(shown);
    }
    format!("{text}e{}", -field.scale).parse().map_err(|_| not_a_number(text))
}

impl Layout {
    pub fn new(format: &str) -> Result<Self, Fault> {
        Descriptors::new(format).map(Self)
    }

    /// Reads `count` fields, from as many lines as they take.
    fn read(
        &self,
        lines: &mut Lines,
        count: usize,
        mut take: impl FnMut(&str, Field) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut found = 0;
        for mut fields in self.0.lines() {
            if found == count {
                break;
            }
            if !lines.advance()? {
                return Err(lines.fault(format!("the file ends after {found} of {count} numbers; it is truncated")));
            }
            fields.truncate(count - found);
            let texts = texts(lines.columns(), &fields).map_err(|fault| lines.fault(fault))?;
            for (text, &field) in texts.iter().zip(&fields) {
                take(text, field).map_err(|fault| lines.fault(fault))?;
            }
            found += fields.len();
        }
        Ok(())
    }

    /// Indices from 1 to `last`, which are returned counted from zero.
    pub fn read_indices(&self, lines: &mut Lines, count: usize, last: usize) -> Result<Vec<usize>, Fault> {
        let mut indices = Vec::new();
        self.read(lines, count, |text, _| {
            match integer(text)? {
                0 => return Err("0 is no index here: the file has zero-based numbering, and must count from 1".into()),
                index if index > last => return Err(format!("{index} is outside 1 to {last}")),
                index => indices.push(index - 1),
            }
            Ok(())
        })?;
        Ok(indices)
    }

    pub fn read_reals(&self, lines: &mut Lines, count: usize) -> Result<Vec<f64>, Fault> {
        let mut reals = Vec::new();
        self.read(lines, count, |text, field| {
            reals.push(value(text, field)?);
            Ok(())
        })?;
        Ok(reals)
    }
}
