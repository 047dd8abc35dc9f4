//! tar and zip archives, such as the SuiteSparse collection's and NumPy's `.npz`. Nothing is unpacked to the disk.

use super::contents::Item;
use super::format::{Purpose, Reading, read_unpacked};
use super::limits::{require_few, require_short};
use super::numpy::{self, NumpyArray};
use super::source::{BEST_COMPRESSION, Source, damaged, drain};
use super::{Fault, foreign, scipy};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::path::Path;

/// The `tar` crate holds a member's long name and attributes in memory, so their size is limited here.
const LONGEST_TAR_HEADER: u64 = 1 << 20;

/// What the members of an archive hold.
#[derive(Default)]
struct Members {
    items: Vec<Item>,
    /// Why the first member without arrays was passed over.
    passed_over: Option<Fault>,
}

impl Members {
    /// Adds the arrays of one member, under names that start with its path.
    fn add(&mut self, member: &str, reading: Result<Reading, Fault>) -> Result<(), Fault> {
        require_short(member)?;
        let member = member.trim_start_matches("./");
        let (folder, file) = member.rsplit_once('/').unwrap_or(("", member));
        let stem = file.rsplit_once('.').map_or(file, |(stem, _)| stem);
        let mut items = match reading {
            Ok(Reading::Arrays(items)) => items,
            Err(fault) => vec![Item::new("", Err(fault))],
            Ok(Reading::Unknown(fault)) => {
                self.passed_over.get_or_insert(format!("{member}: {fault}"));
                return Ok(());
            }
        };
        if let [item] = &mut items[..] {
            item.name = member.to_owned();
            item.group = folder.to_owned();
            item.label = stem.to_owned();
        } else {
            for item in &mut items {
                item.name = format!("{member}/{}", item.name);
                item.group = format!("{member}/{}", item.group);
            }
        }
        self.items.append(&mut items);
        require_few(self.items.len())
    }

    fn finish(self) -> Result<Vec<Item>, Fault> {
        match self.passed_over {
            Some(fault) if self.items.is_empty() => Err(format!("the archive holds no array of numbers; {fault}")),
            _ => Ok(self.items),
        }
    }
}

/// A reader that gives no more than its allowance, and for which the end of the file is an error: a tar archive
/// marks its own end, and the crate takes one that was cut between two members as whole.
struct Guarded<'a> {
    reader: &'a mut dyn Read,
    allowance: &'a Cell<u64>,
}

impl Read for Guarded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.reader.read(buffer)?;
        if count == 0 && !buffer.is_empty() {
            return Err(std::io::Error::other("the archive has no end mark"));
        }
        let left = self.allowance.get().checked_sub(count as u64);
        self.allowance.set(left.ok_or_else(|| std::io::Error::other("a member's header is too long"))?);
        Ok(count)
    }
}

/// The arrays in all the members of a tar archive.
pub fn read_tar(mut source: Source, purpose: Purpose) -> Result<Vec<Item>, Fault> {
    let allowance = Cell::new(LONGEST_TAR_HEADER);
    let mut archive = tar::Archive::new(Guarded { reader: &mut source.reader, allowance: &allowance });
    let mut members = Members::default();
    for (count, entry) in archive.entries().map_err(damaged)?.enumerate() {
        require_few(count)?;
        let mut entry = entry.map_err(damaged)?;
        let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
        let size = entry.size() as f64;
        if size > source.room {
            return Err(damaged(format!("{name} is said to have {size} bytes, more than the archive can hold")));
        }
        allowance.set(u64::MAX);
        if entry.header().entry_type().is_file() {
            let reading = Source::new(&mut entry, size).and_then(|member| read_unpacked(member, purpose));
            members.add(&name, reading)?;
        }
        drain(&mut entry)?;
        allowance.set(LONGEST_TAR_HEADER);
    }
    drain(&mut source.reader)?;
    members.finish()
}

/// Other programs' files that are zip archives inside.
fn foreign_zip(member: &str) -> Option<Fault> {
    match member.rsplit('/').next()? {
        "[Content_Types].xml" | "mimetype" => Some(foreign::advice("an office document", foreign::SPREADSHEET)),
        "data.pkl" => Some(foreign::advice("a PyTorch file", foreign::PICKLE)),
        _ => None,
    }
}

/// The arrays in all the members of a zip archive. `room` is the length of the file.
pub fn read_zip(path: &Path, room: f64, purpose: Purpose) -> Result<Vec<Item>, Fault> {
    if room.is_infinite() {
        return Err("a zip archive or an .npz cannot be read from a pipe; save it to a file".into());
    }
    let file = std::fs::File::open(path).map_err(|error| error.to_string())?;
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    require_few(archive.len())?;
    if archive.has_overlapping_files().map_err(damaged)? {
        return Err(damaged("its members overlap"));
    }
    let names: Vec<String> = archive.file_names_raw().map(|name| String::from_utf8_lossy(name).into_owned()).collect();
    if let Some(advice) = names.iter().find_map(|name| foreign_zip(name)) {
        return Err(advice);
    }
    let mut members = Members::default();
    let mut npz: BTreeMap<String, Result<NumpyArray, Fault>> = BTreeMap::new();
    for (k, name) in names.iter().enumerate() {
        let entry = archive.by_index(k).map_err(|error| format!("{name}: {error}; unpack the archive with unzip"))?;
        let size = (entry.size() as f64).min(room * BEST_COMPRESSION);
        let source = Source::new(entry, size).map_err(|fault| format!("{name}: {fault}"))?;
        match name.strip_suffix(".npy") {
            Some(key) if !key.contains('/') && numpy::is_start(&source.head) => {
                npz.insert(key.to_owned(), numpy::read(source));
            }
            _ => members.add(name, read_unpacked(source, purpose))?,
        }
    }
    members.items.extend(scipy::items(npz)?);
    members.finish()
}
