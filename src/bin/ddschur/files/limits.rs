//! What a file may promise. Every reader asks here before it allocates, inside an archive too.

use super::Fault;
use super::array::Entry;
use ddschur::internal::{Index, free_megabytes};

const MEGABYTE: f64 = 1048576.0;
/// Bytes that an entry, and a row, take until the matrix is in PETSc's hands.
pub const ENTRY_BYTES: f64 = 4.0 * size_of::<Entry>() as f64;
const ROW_BYTES: f64 = 200.0;
/// The most arrays in a file, or members in an archive.
const MOST_ITEMS: usize = 10_000;
const LONGEST_NAME: usize = 4096;

/// The fault continues a sentence such as "the entries".
pub fn require_memory(bytes: f64) -> Result<(), Fault> {
    let needed = bytes / MEGABYTE;
    if needed < 1.0 {
        return Ok(());
    }
    let free = free_megabytes();
    if needed > free {
        return Err(format!("need {needed:.0} MB of memory; {free:.0} MB are free"));
    }
    Ok(())
}

/// Refuses a matrix that PETSc's indices or the memory cannot hold.
pub fn require_size(rows: usize, columns: usize, entries: f64) -> Result<(), Fault> {
    let longest = rows.max(columns) as f64;
    let promise = format!("the matrix is {rows} by {columns} with {entries} entries");
    if longest.max(entries) > Index::MAX as f64 {
        return Err(format!("{promise}, and this PETSc's indices end at {}", Index::MAX));
    }
    require_memory(entries * ENTRY_BYTES + longest * ROW_BYTES).map_err(|need| format!("{promise}, which {need}"))
}

/// Refuses a header whose entries take at least `bytes`, in a file that holds at most `room`.
pub fn require_room(entries: f64, bytes: f64, room: f64) -> Result<(), Fault> {
    if bytes > room {
        return Err(format!(
            "the header promises {entries} entries, more than the file can hold; it is truncated, or the header is wrong"
        ));
    }
    Ok(())
}

pub fn require_few(items: usize) -> Result<(), Fault> {
    if items > MOST_ITEMS {
        return Err(format!("it holds more than {MOST_ITEMS} parts; save the matrix in a file of its own"));
    }
    Ok(())
}

pub fn require_short(name: &str) -> Result<(), Fault> {
    if name.len() > LONGEST_NAME {
        return Err(format!("the name of one of its parts is longer than {LONGEST_NAME} bytes"));
    }
    Ok(())
}
