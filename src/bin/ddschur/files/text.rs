//! Lines of text as people and their programs save them: any line ending, a byte-order mark, UTF-16.

use super::Fault;
use std::io::{BufRead, Read};

/// No line of numbers is this long; a file with no line ends must not fill the memory.
const LONGEST_LINE: usize = 1 << 20;

pub struct Lines {
    reader: Box<dyn BufRead>,
    /// For UTF-16, which byte of a pair is the low one.
    low_byte: Option<usize>,
    follows_return: bool,
    line: Vec<u8>,
    /// The number of the last line read, from one.
    pub number: usize,
}

impl Lines {
    pub fn new(mut reader: Box<dyn BufRead>) -> Result<Self, Fault> {
        let (mark, low_byte) = match reader.fill_buf().map_err(|error| error.to_string())? {
            [0xEF, 0xBB, 0xBF, ..] => (3, None),
            [0xFF, 0xFE, ..] => (2, Some(0)),
            [0xFE, 0xFF, ..] => (2, Some(1)),
            [b'%', 0, ..] => (0, Some(0)),
            _ => (0, None),
        };
        reader.consume(mark);
        Ok(Self { reader, low_byte, follows_return: false, line: Vec::new(), number: 0 })
    }

    /// Appends up to the next line ending, and returns that.
    fn fill(&mut self) -> std::io::Result<Option<u8>> {
        let is_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        while self.line.len() <= LONGEST_LINE {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                break;
            } else if let Some(low) = self.low_byte {
                let mut pair = [0; 2];
                self.reader.read_exact(&mut pair)?;
                // Only comments hold anything but ASCII.
                let byte = if pair[1 - low] == 0 { pair[low] } else { b'?' };
                if is_end(&byte) {
                    return Ok(Some(byte));
                }
                self.line.push(byte);
            } else {
                let len = buffer.iter().position(is_end).unwrap_or(buffer.len());
                self.line.extend_from_slice(&buffer[..len]);
                let end = buffer.get(len).copied();
                self.reader.consume(len + end.is_some() as usize);
                if end.is_some() {
                    return Ok(end);
                }
            }
        }
        Ok(None)
    }

    /// Moves to the next line that is not blank; false at the end of the file.
    pub fn advance(&mut self) -> Result<bool, Fault> {
        loop {
            self.line.clear();
            let end = self
                .fill()
                .map_err(|error| format!("line {}: the file is damaged or truncated: {error}", self.number + 1))?;
            let follows_return = std::mem::replace(&mut self.follows_return, end == Some(b'\r'));
            if self.line.is_empty() && end.is_none() {
                return Ok(false);
            } else if !(self.line.is_empty() && follows_return && end == Some(b'\n')) {
                self.number += 1;
            }
            if self.line.len() > LONGEST_LINE {
                return Err(format!("line {}: it is longer than {LONGEST_LINE} bytes", self.number));
            }
            // DOS ended a file with Ctrl-Z.
            if !self.line.iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0x1A) {
                return Ok(true);
            }
        }
    }

    pub fn text(&self) -> std::borrow::Cow<'_, str> {
        String::from_utf8_lossy(self.line.trim_ascii())
    }
}
