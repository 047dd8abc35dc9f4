//! MATLAB's `.mat` of versions 5 to 7. The `matfile` crate reads neither sparse matrices nor structures, and the
//! SuiteSparse collection's files are both.
//!
//! After a header of 128 bytes, the file is a list of elements, each a type, a length and data padded to eight bytes.
//! A variable is an element whose data are elements again: flags, dimensions, name and values. It may be deflated.

use super::array::require_offsets;
use super::contents::Item;
use super::limits::{require_few, require_short, require_size};
use super::numbers::{ByteOrder, Class, NumberType, Numbers, numbered_scalar};
use super::source::{BEST_COMPRESSION, Source, damaged, drain, is_at_end};
use super::{Array, Fault, Format};
use ddschur::Scalar;
use flate2::read::ZlibDecoder;
use std::io::Read;
use std::ops::RangeInclusive;

const HEADER_BYTES: usize = 128;

// Types of elements.
const VARIABLE: u64 = 14;
const DEFLATED: u64 = 15;

// Classes of variables.
const STRUCTURE: usize = 2;
const SPARSE: usize = 5;
const DENSE: RangeInclusive<usize> = 6..=15;

// Flags of variables.
const IS_COMPLEX: usize = 0x800;
const IS_LOGICAL: usize = 0x200;

/// Structures that lie deeper within others are passed over.
const DEEPEST: usize = 8;

fn byte_order(head: &[u8]) -> Option<ByteOrder> {
    // The version, 0x0100, and the letters MI, each as a 16-bit number.
    match head.get(HEADER_BYTES - 4..HEADER_BYTES)? {
        b"\x00\x01IM" => Some(ByteOrder::Little),
        b"\x01\x00MI" => Some(ByteOrder::Big),
        _ => None,
    }
}

pub fn is_start(head: &[u8]) -> bool {
    byte_order(head).is_some()
}

/// The values of a numeric variable.
pub struct Parts {
    pub real: Numbers,
    pub imaginary: Option<Numbers>,
}

impl Parts {
    fn require(&self, count: f64) -> Result<(), Fault> {
        let stored = self.real.len().min(self.imaginary.as_ref().map_or(usize::MAX, Numbers::len));
        if (stored as f64) < count {
            return Err(damaged(format!("it has {stored} of {count} values")));
        }
        Ok(())
    }

    fn value(&self, k: usize) -> Result<Scalar, Fault> {
        numbered_scalar(k, self.real.real(k), self.imaginary.as_ref().map_or(0.0, |part| part.real(k)))
    }

    /// The dense matrix that has these values column after column.
    pub fn to_dense(&self, rows: usize, columns: usize) -> Result<Array, Fault> {
        let count = rows as f64 * columns as f64;
        self.require(count)?;
        require_size(rows, columns, count)?;
        let mut array = Array::new(Format::Matlab, rows, columns);
        for k in 0..rows * columns {
            array.push_unless_zero(k % rows, k / rows, self.value(k)?);
        }
        Ok(array)
    }
}

/// What stands before an element's data.
struct Tag {
    kind: u64,
    bytes: u64,
    padding: u64,
}

/// A run of elements.
struct Elements<'a> {
    reader: &'a mut dyn Read,
    order: ByteOrder,
    /// The most bytes that it can hold.
    room: f64,
}

/// Where a variable stands.
struct Place<'a> {
    /// The structure that it is a field of.
    group: &'a str,
    /// The name of that field; a variable at the top has its own.
    field: Option<&'a str>,
    depth: usize,
}

const TOP: Place = Place { group: "", field: None, depth: 0 };

impl Elements<'_> {
    fn word(&mut self) -> Result<u64, Fault> {
        let mut bytes = [0; 4];
        self.reader.read_exact(&mut bytes).map_err(damaged)?;
        Ok(self.order.unsigned(&bytes))
    }

    fn tag(&mut self) -> Result<Tag, Fault> {
        let first = self.word()?;
        // Data of up to four bytes have their type and their length in one word.
        let (kind, bytes, alignment) = match first >> 16 {
            0 => (first, self.word()?, 8),
            bytes => (first & 0xFFFF, bytes, 4),
        };
        Ok(Tag { kind, bytes, padding: bytes.next_multiple_of(alignment) - bytes })
    }

    fn numbers(&mut self) -> Result<Numbers, Fault> {
        let tag = self.tag()?;
        let (class, width) = match tag.kind {
            1 => (Class::Signed, 1),
            2 | 16 => (Class::Unsigned, 1),
            3 => (Class::Signed, 2),
            4 => (Class::Unsigned, 2),
            5 => (Class::Signed, 4),
            6 => (Class::Unsigned, 4),
            7 => (Class::Float, 4),
            9 => (Class::Float, 8),
            12 => (Class::Signed, 8),
            13 => (Class::Unsigned, 8),
            other => return Err(damaged(format!("{other} is not a type of numbers"))),
        };
        if !tag.bytes.is_multiple_of(width as u64) {
            return Err(damaged("an array ends within a number"));
        }
        let kind = NumberType { class, width, order: self.order };
        let numbers = Numbers::read(self.reader, kind, tag.bytes as f64 / width as f64, self.room)?;
        drain(&mut (&mut self.reader).take(tag.padding))?;
        Ok(numbers)
    }

    fn parts(&mut self, flags: usize) -> Result<Parts, Fault> {
        let real = self.numbers()?;
        let imaginary = if flags & IS_COMPLEX != 0 { Some(self.numbers()?) } else { None };
        Ok(Parts { real, imaginary })
    }

    /// Compressed columns. The arrays may have spare room after the last entry.
    fn sparse(&mut self, rows: usize, columns: usize, flags: usize) -> Result<Array, Fault> {
        let row_indices = self.numbers()?;
        let offsets = self.numbers()?.indices()?;
        let count = offsets.last().copied().unwrap_or(0);
        if offsets.len() != columns.saturating_add(1) || row_indices.len() < count {
            return Err(damaged("the sizes of its arrays do not fit each other"));
        }
        require_offsets(&offsets, count)?;
        require_size(rows, columns, count as f64)?;
        let parts = self.parts(flags)?;
        parts.require(count as f64)?;
        let mut matrix = Array::new(Format::Matlab, rows, columns);
        for j in 0..columns {
            for k in offsets[j]..offsets[j + 1] {
                matrix.push(row_indices.index(k)?, j, parts.value(k)?)?;
            }
        }
        Ok(matrix)
    }

    /// The names come first, each padded to one length, and then a variable for each.
    fn fields(&mut self, group: &str, depth: usize, items: &mut Vec<Item>) -> Result<(), Fault> {
        let name_length = self.numbers()?.indices()?.first().copied().unwrap_or(0);
        let names = self.numbers()?.bytes;
        for padded in names.chunks(name_length.max(1)) {
            let field = String::from_utf8_lossy(padded.split(|&byte| byte == 0).next().unwrap_or_default());
            self.variable(&Place { group, field: Some(&field), depth }, items)?;
        }
        Ok(())
    }

    /// The data of a variable. Text, cells, objects and logical arrays are passed over.
    fn content(&mut self, place: &Place, items: &mut Vec<Item>) -> Result<(), Fault> {
        let flags = self.numbers()?.indices()?.first().copied().unwrap_or(0);
        let class = flags & 0xFF;
        let is_numeric = (class == SPARSE || DENSE.contains(&class)) && flags & IS_LOGICAL == 0;
        if !is_numeric && class != STRUCTURE {
            return Ok(());
        }
        let dimensions = self.numbers()?.indices()?;
        let own_name = String::from_utf8_lossy(&self.numbers()?.bytes).into_owned();
        let label = place.field.unwrap_or(&own_name);
        let name = if place.group.is_empty() { label.to_owned() } else { format!("{}.{label}", place.group) };
        require_short(&name)?;
        let [rows, columns] = dimensions[..] else { return Ok(()) };
        let array = match class {
            // MATLAB keeps data of its own in a variable with no name.
            _ if name.is_empty() => return Ok(()),
            STRUCTURE if (rows, columns) != (1, 1) || place.depth == DEEPEST => return Ok(()),
            STRUCTURE => return self.fields(&name, place.depth + 1, items),
            SPARSE => self.sparse(rows, columns, flags),
            _ => self.parts(flags).and_then(|parts| parts.to_dense(rows, columns)),
        };
        let size = Some((rows, columns));
        items.push(Item { name, group: place.group.to_owned(), label: label.to_owned(), size, array });
        require_few(items.len())
    }

    /// Adds the arrays of the next variable to `items`.
    fn variable(&mut self, place: &Place, items: &mut Vec<Item>) -> Result<(), Fault> {
        let tag = self.tag()?;
        let order = self.order;
        let room = self.room.min(tag.bytes as f64);
        let mut data = (&mut self.reader).take(tag.bytes);
        match tag.kind {
            VARIABLE if tag.bytes == 0 => (),
            VARIABLE => Elements { reader: &mut data, order, room }.content(place, items)?,
            DEFLATED if place.depth == 0 => {
                let mut inflated = ZlibDecoder::new(&mut data);
                let mut elements = Elements { reader: &mut inflated, order, room: room * BEST_COMPRESSION };
                elements.variable(&Place { depth: 1, ..TOP }, items)?;
                drain(&mut inflated)?;
            }
            other => return Err(damaged(format!("an element of type {other} stands where a variable should"))),
        }
        drain(&mut data)?;
        if data.limit() > 0 {
            return Err(damaged(format!("a variable lacks its last {} bytes", data.limit())));
        }
        Ok(())
    }
}

pub fn read(mut source: Source) -> Result<Vec<Item>, Fault> {
    let order = byte_order(&source.head).unwrap_or(ByteOrder::Little);
    source.reader.read_exact(&mut [0; HEADER_BYTES]).map_err(damaged)?;
    let mut items = Vec::new();
    while !is_at_end(&mut source.reader)? {
        Elements { reader: &mut source.reader, order, room: source.room }.variable(&TOP, &mut items)?;
    }
    Ok(items)
}
