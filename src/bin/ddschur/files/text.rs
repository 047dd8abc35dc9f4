//! Lines of text, and the numbers in them, as people and their programs save them: any line ending, a byte-order
//! mark, UTF-16.

use super::Fault;
use super::source::damaged;
use encoding_rs_io::DecodeReaderBytesBuilder;
use std::borrow::Cow;
use std::io::{BufRead, BufReader};

/// No line of numbers is this long; a file with no line ends must not fill the memory.
const LONGEST_LINE: usize = 1 << 20;
/// The lines from which a format is told.
const OPENING_LINES: usize = 1000;
/// DOS ended a file with it.
const CONTROL_Z: u8 = 0x1A;

fn is_line_end(byte: &u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

/// A text file, read one line at a time.
pub struct Lines<'a> {
    reader: Box<dyn BufRead + 'a>,
    follows_return: bool,
    line: Vec<u8>,
    /// The number of the last line read, from one.
    pub number: usize,
    /// A warning if the file has ended right after a digit or the like, with no line end.
    pub cut_warning: Option<String>,
}

impl<'a> Lines<'a> {
    pub fn new(bytes: Box<dyn BufRead + 'a>) -> Self {
        let text = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(bytes);
        let reader = Box::new(BufReader::new(text));
        Self { reader, follows_return: false, line: Vec::new(), number: 0, cut_warning: None }
    }

    /// Appends up to the next line ending, and returns that.
    fn fill(&mut self) -> std::io::Result<Option<u8>> {
        while self.line.len() <= LONGEST_LINE {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                break;
            }
            let len = buffer.iter().position(is_line_end).unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..len]);
            let end = buffer.get(len).copied();
            self.reader.consume(len + end.is_some() as usize);
            if end.is_some() {
                return Ok(end);
            }
        }
        Ok(None)
    }

    /// Moves to the next line; false at the end of the file.
    pub fn next_line(&mut self) -> Result<bool, Fault> {
        loop {
            self.line.clear();
            let end = self.fill().map_err(|error| format!("line {}: {}", self.number + 1, damaged(error)))?;
            let follows_return = std::mem::replace(&mut self.follows_return, end == Some(b'\r'));
            if self.line.is_empty() && end.is_none() {
                return Ok(false);
            }
            if self.line.is_empty() && follows_return && end == Some(b'\n') {
                continue;
            }
            self.number += 1;
            if self.line.len() > LONGEST_LINE {
                return Err(self.fault(format!("it is longer than {LONGEST_LINE} bytes")));
            }
            if end.is_none() {
                self.check_last_line();
            }
            return Ok(true);
        }
    }

    /// A number that was cut short is still a number, so the missing line end is the only sign.
    fn check_last_line(&mut self) {
        let last = self.line[self.line.len() - 1];
        if last == CONTROL_Z {
            self.line.pop();
        } else if !last.is_ascii_whitespace() && !is_comment(&self.text()) {
            let text = self.text();
            let word = text.rsplit([' ', '\t', ',', ';']).next().unwrap_or_default();
            let warning = format!("the file has no line end after \"{word}\", so that number may have been cut short");
            self.cut_warning = Some(self.fault(warning));
        }
    }

    /// Moves to the next line that is not blank; false at the end of the file.
    pub fn advance(&mut self) -> Result<bool, Fault> {
        while self.next_line()? {
            if !self.line.iter().all(|byte| byte.is_ascii_whitespace() || *byte == CONTROL_Z) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The line with its leading blanks, for formats that count columns.
    pub fn columns(&self) -> &[u8] {
        self.line.trim_ascii_end()
    }

    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.line.trim_ascii())
    }

    pub fn fault(&self, cause: impl std::fmt::Display) -> Fault {
        format!("line {}: {cause}", self.number.max(1))
    }
}

pub fn is_comment(line: &str) -> bool {
    line.starts_with(['%', '#'])
}

/// The first lines of a file that starts with these bytes, blank ones included.
pub fn opening_lines(head: &[u8]) -> Vec<String> {
    let mut opening = Vec::new();
    let mut lines = Lines::new(Box::new(head));
    while opening.len() < OPENING_LINES && lines.next_line() == Ok(true) {
        opening.push(lines.text().into_owned());
    }
    opening
}

/// Fortran writes 1.5D+02, and 1.5-100 where the exponent leaves no room for a letter.
fn fortran_number(word: &str) -> Option<f64> {
    if word.contains(['d', 'D']) {
        return word.replacen(['d', 'D'], "e", 1).parse().ok();
    }
    let (mantissa, exponent) = word.split_at(word.rfind(['+', '-'])?);
    if !mantissa.contains('.') || exponent.len() != 4 {
        return None;
    }
    format!("{mantissa}e{exponent}").parse().ok()
}

pub fn number(word: &str) -> Result<f64, Fault> {
    if let Ok(number) = word.parse() {
        return Ok(number);
    }
    // Some locales write the minus sign of typography.
    let plain = word.replace('−', "-");
    plain.parse().ok().or_else(|| fortran_number(&plain)).ok_or_else(|| not_a_number(word))
}

pub fn not_a_number(word: &str) -> Fault {
    let shown: String = word.chars().take(40).collect();
    let has_decimal_comma = word.replacen(',', ".", 1).parse::<f64>().is_ok();
    let advice = if has_decimal_comma { "; write a decimal point, and no separator of thousands" } else { "" };
    format!("{shown:?} is not a number{advice}")
}

/// Some programs write indices as they write values.
pub fn integer(word: &str) -> Result<usize, Fault> {
    if let Ok(integer) = word.parse() {
        return Ok(integer);
    }
    match number(word) {
        Ok(real) if real.fract() == 0.0 && real >= 0.0 => Ok(real as usize),
        _ => Err(format!("{word:?} is not a count or an index")),
    }
}
