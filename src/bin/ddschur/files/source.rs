//! The bytes of a file, or of a member of an archive.

use super::Fault;
use flate2::bufread::MultiGzDecoder;
use std::io::{BufRead, BufReader, Cursor, Read};
use std::path::Path;

/// Deflate packs no tighter than this.
pub const BEST_COMPRESSION: f64 = 1032.0;
const HEAD_BYTES: usize = 1 << 16;

pub struct Source<'a> {
    pub reader: Box<dyn BufRead + 'a>,
    /// A copy of the first bytes, from which the format is told.
    pub head: Vec<u8>,
    /// The most bytes that it can hold.
    pub room: f64,
}

pub fn damaged(error: impl std::fmt::Display) -> Fault {
    format!("the file is damaged or truncated: {error}")
}

/// Reads to the end, which is where a checksum is tested, and returns how many bytes were left.
pub fn drain(reader: &mut dyn Read) -> Result<u64, Fault> {
    std::io::copy(reader, &mut std::io::sink()).map_err(damaged)
}

pub fn is_at_end(reader: &mut dyn BufRead) -> Result<bool, Fault> {
    let next = reader.fill_buf().map_err(damaged)?;
    Ok(next.is_empty())
}

impl<'a> Source<'a> {
    pub fn new(mut reader: impl Read + 'a, room: f64) -> Result<Self, Fault> {
        let mut head = Vec::new();
        reader.by_ref().take(HEAD_BYTES as u64).read_to_end(&mut head).map_err(damaged)?;
        let whole = Cursor::new(head.clone()).chain(reader);
        Ok(Self { reader: Box::new(BufReader::with_capacity(HEAD_BYTES, whole)), head, room })
    }

    pub fn open(path: &Path) -> Result<Self, Fault> {
        let file = std::fs::File::open(path).map_err(|error| error.to_string())?;
        let facts = file.metadata().map_err(|error| error.to_string())?;
        if facts.is_dir() {
            return Err("it is a folder; name the file in it".into());
        }
        let room = if facts.is_file() { facts.len() as f64 } else { f64::INFINITY };
        Self::new(file, room)
    }

    pub fn is_gzipped(&self) -> bool {
        self.head.starts_with(&[0x1f, 0x8b])
    }

    pub fn gunzipped(self) -> Result<Self, Fault> {
        Self::new(MultiGzDecoder::new(self.reader), self.room * BEST_COMPRESSION)
    }
}
