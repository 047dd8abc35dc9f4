//! MATLAB's `.mat` of version 4, which small programs still write. Each variable is five integers, a name and values.

use super::contents::Item;
use super::limits::{require_few, require_size};
use super::matlab::Parts;
use super::numbers::{ByteOrder, Class, NumberType, Numbers, numbered_scalar};
use super::source::{Source, damaged, is_at_end};
use super::{Array, Fault, Format};
use std::io::Read;

const HEADER_BYTES: usize = 20;
const LONGEST_NAME: usize = 256;

#[derive(Clone, Copy)]
enum Storage {
    Dense,
    Text,
    Sparse,
}

struct Header {
    kind: NumberType,
    storage: Storage,
    rows: usize,
    columns: usize,
    is_complex: bool,
    name_bytes: usize,
}

/// The decimal digits of the first integer give the byte order, a zero, the type of numbers and the storage.
fn header_in(order: ByteOrder, bytes: &[u8]) -> Option<Header> {
    let integers: Vec<usize> = bytes.chunks(4).map(|word| order.unsigned(word) as usize).collect();
    let [digits, rows, columns, complex_flag, name_bytes] = integers[..] else { return None };
    let expected = if order == ByteOrder::Big { 10 } else { 0 };
    if digits / 100 != expected || complex_flag > 1 || !(2..=LONGEST_NAME).contains(&name_bytes) {
        return None;
    }
    let (class, width) = match digits / 10 % 10 {
        0 => (Class::Float, 8),
        1 => (Class::Float, 4),
        2 => (Class::Signed, 4),
        3 => (Class::Signed, 2),
        4 => (Class::Unsigned, 2),
        5 => (Class::Unsigned, 1),
        _ => return None,
    };
    let storage = *[Storage::Dense, Storage::Text, Storage::Sparse].get(digits % 10)?;
    let kind = NumberType { class, width, order };
    Some(Header { kind, storage, rows, columns, is_complex: complex_flag == 1, name_bytes })
}

fn header(bytes: &[u8]) -> Option<Header> {
    header_in(ByteOrder::Little, bytes).or_else(|| header_in(ByteOrder::Big, bytes))
}

/// The format has no signature, so the first variable must also have a proper name.
pub fn is_start(head: &[u8]) -> bool {
    let Some(header) = head.get(..HEADER_BYTES).and_then(header) else { return false };
    let name = head.get(HEADER_BYTES..HEADER_BYTES + header.name_bytes).unwrap_or_default();
    name.first().is_some_and(u8::is_ascii_alphabetic) && name.last() == Some(&0)
}

/// A table whose columns are the rows, the columns, the real parts and any imaginary parts. Its last row has the size.
fn sparse(header: &Header, table: &Numbers) -> Result<Array, Fault> {
    let height = header.rows;
    if height == 0 || !(3..=4).contains(&header.columns) {
        return Err(damaged("a sparse matrix lacks its size"));
    }
    let count = height - 1;
    let rows = table.index(count)?;
    let columns = table.index(height + count)?;
    require_size(rows, columns, count as f64)?;
    let mut matrix = Array::new(Format::Matlab, rows, columns);
    for k in 0..count {
        let i = table.index(k)?.wrapping_sub(1);
        let j = table.index(height + k)?.wrapping_sub(1);
        let imaginary = if header.columns == 4 { table.real(3 * height + k) } else { 0.0 };
        matrix.push(i, j, numbered_scalar(k, table.real(2 * height + k), imaginary)?)?;
    }
    Ok(matrix)
}

pub fn read(Source { mut reader, room, .. }: Source) -> Result<Vec<Item>, Fault> {
    let mut items = Vec::new();
    while !is_at_end(&mut reader)? {
        let mut bytes = [0; HEADER_BYTES];
        reader.read_exact(&mut bytes).map_err(damaged)?;
        let header = header(&bytes).ok_or_else(|| damaged("a variable's header makes no sense"))?;
        let mut name = vec![0; header.name_bytes];
        reader.read_exact(&mut name).map_err(damaged)?;
        let name = String::from_utf8_lossy(&name);
        let name = name.trim_end_matches('\0');

        let count = header.rows as f64 * header.columns as f64;
        let real = Numbers::read(&mut reader, header.kind, count, room)?;
        let imaginary =
            if header.is_complex { Some(Numbers::read(&mut reader, header.kind, count, room)?) } else { None };
        match header.storage {
            Storage::Text => (),
            Storage::Sparse => items.push(Item::new(name, sparse(&header, &real))),
            Storage::Dense => {
                let array = Parts { real, imaginary }.to_dense(header.rows, header.columns);
                items.push(Item { size: Some((header.rows, header.columns)), ..Item::new(name, array) });
            }
        }
        require_few(items.len())?;
    }
    Ok(items)
}
