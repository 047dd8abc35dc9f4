//! Numbers in the fixed columns that a Fortran format such as `(16I5)` or `(1P,4E20.12)` describes.

use super::Fault;
use super::text::{Lines, integer, not_a_number, number};

#[derive(Clone, Copy)]
pub struct Layout {
    per_line: usize,
    /// The columns of each field, with any that are skipped beside it.
    width: usize,
    /// The digits after the decimal point, where a field does not show one.
    decimals: i32,
    /// The k of kP: a field without an exponent shows its value times 10ᵏ.
    scale: i32,
}

/// The number that the text starts with, and the rest.
fn leading_number(text: &str) -> (Option<i32>, &str) {
    let end = text.find(|letter: char| !letter.is_ascii_digit() && letter != '-').unwrap_or(text.len());
    (text[..end].parse().ok(), &text[end..])
}

impl Layout {
    /// Of a format with one kind of field, which may be repeated in a group.
    pub fn new(format: &str) -> Result<Self, Fault> {
        let plain = format.to_ascii_uppercase().replace(' ', "");
        Self::parse(&plain).ok_or_else(|| format!("the Fortran format {format} is not one like (16I5) or (1P,4E20.12)"))
    }

    fn parse(mut text: &str) -> Option<Self> {
        let mut layout = Self { per_line: 1, width: 0, decimals: 0, scale: 0 };
        let mut fields = 0;
        while !text.is_empty() {
            let (count, rest) = leading_number(text);
            let repeats = usize::try_from(count.unwrap_or(1)).ok();
            let letter = rest.chars().next()?;
            text = &rest[letter.len_utf8()..];
            match letter {
                ',' | ')' => (),
                'P' => layout.scale = count?,
                'X' => layout.width += repeats?,
                '(' => layout.per_line = layout.per_line.checked_mul(repeats?)?,
                'I' | 'E' | 'D' | 'F' | 'G' => {
                    layout.per_line = layout.per_line.checked_mul(repeats?)?;
                    text = layout.take_field(text.trim_start_matches(['S', 'N']))?;
                    fields += 1;
                }
                _ => return None,
            }
        }
        (fields == 1 && layout.per_line > 0 && layout.width > 0).then_some(layout)
    }

    /// Takes the `20.12E3` of `E20.12E3`, and returns the rest.
    fn take_field<'a>(&mut self, text: &'a str) -> Option<&'a str> {
        let (width, mut rest) = leading_number(text);
        self.width += usize::try_from(width?).ok()?;
        if let Some(after_point) = rest.strip_prefix('.') {
            let (decimals, after_decimals) = leading_number(after_point);
            self.decimals = decimals?;
            rest = after_decimals;
        }
        if let Some(exponent_digits) = rest.strip_prefix('E') {
            rest = leading_number(exponent_digits).1;
        }
        Some(rest)
    }

    /// The first `count` fields of a line. Blanks divide them if that gives just so many numbers, because programs in
    /// C often miss the stated width; else the columns do, because Fortran lets fields touch.
    fn fields(self, line: &[u8], count: usize) -> Result<Vec<String>, Fault> {
        let text = String::from_utf8_lossy(line);
        let words: Vec<&str> = text.split_whitespace().collect();
        if words.len() == count && words.iter().all(|word| number(word).is_ok()) {
            return Ok(words.into_iter().map(str::to_owned).collect());
        }
        // SciPy writes its values one column narrower than it says.
        let is_narrow = self.decimals > 0 && line.len() == count.saturating_mul(self.width - 1);
        let width = if is_narrow { self.width - 1 } else { self.width };
        if line.len() < count.saturating_mul(width) {
            return Err(format!("expected {count} numbers of {width} columns each; the line is cut short"));
        }
        // Old compilers wrote 1.0E 01 for 1.0E+01.
        let fields = line.chunks(width).take(count);
        Ok(fields
            .map(|field| String::from_utf8_lossy(field.trim_ascii()).replace("E ", "E+").replace("D ", "D+"))
            .collect())
    }

    /// Reads `count` fields, from as many lines as they take.
    fn read(
        self,
        lines: &mut Lines,
        count: usize,
        mut take: impl FnMut(&str) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let mut found = 0;
        while found < count {
            if !lines.advance()? {
                return Err(lines.fault(format!("the file ends after {found} of {count} numbers; it is truncated")));
            }
            let on_line = self.per_line.min(count - found);
            for field in self.fields(lines.columns(), on_line).map_err(|fault| lines.fault(fault))? {
                take(&field).map_err(|fault| lines.fault(fault))?;
            }
            found += on_line;
        }
        Ok(())
    }

    /// Indices from 1 to `last`, which are returned counted from zero.
    pub fn read_indices(self, lines: &mut Lines, count: usize, last: usize) -> Result<Vec<usize>, Fault> {
        let mut indices = Vec::new();
        self.read(lines, count, |field| {
            match integer(field)? {
                0 => return Err("0 is no index here: the file has zero-based numbering, and must count from 1".into()),
                index if index > last => return Err(format!("{index} is outside 1 to {last}")),
                index => indices.push(index - 1),
            }
            Ok(())
        })?;
        Ok(indices)
    }

    /// The value as Fortran reads it, with the scale factor.
    fn value(self, field: &str) -> Result<f64, Fault> {
        let shown = number(field)?;
        if !shown.is_finite() {
            return Err("the value is NaN or Inf".into());
        }
        let has_exponent = field.trim_start_matches(['+', '-']).contains(['E', 'e', 'D', 'd', '+', '-']);
        let implied = if field.contains('.') { 0 } else { self.decimals };
        if implied != 0 && shown != 0.0 {
            return Err(format!(
                "{field} has no decimal point, so Fortran would divide it by 1e{implied} and C would not; write one"
            ));
        }
        if has_exponent || self.scale == 0 {
            return Ok(shown);
        }
        format!("{field}e{}", -i64::from(self.scale)).parse().map_err(|_| not_a_number(field))
    }

    pub fn read_reals(self, lines: &mut Lines, count: usize) -> Result<Vec<f64>, Fault> {
        let mut reals = Vec::new();
        self.read(lines, count, |field| {
            reals.push(self.value(field)?);
            Ok(())
        })?;
        Ok(reals)
    }
}
