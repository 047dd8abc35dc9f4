//! PETSc's binary format. `MatLoad` trusts the file, and a damaged one ends in a crash or a wrong matrix, so it is
//! read here. The file says how wide its indices are, but not whether its values are complex.

use super::{Entries, Fault, Source, require_plausible, scalar};
use ddschur::Scalar;
use ddschur::internal::{Index, ZERO};
use std::io::{BufRead, Read};
use std::path::Path;

const MATRIX: i64 = 1_211_216;
const VECTOR: i64 = 1_211_214;
/// In place of the number of entries, it marks a dense matrix, stored by rows.
const DENSE: i64 = -1;

/// The width of the integers, if an object starts here.
fn width(source: &mut Source) -> Result<Option<usize>, Fault> {
    for (class, width) in [(MATRIX, 4), (VECTOR, 4), (MATRIX, 8), (VECTOR, 8)] {
        if source.starts_with(&class.to_be_bytes()[8 - width..])? {
            return Ok(Some(width));
        }
    }
    Ok(None)
}

pub fn is_next(source: &mut Source) -> Result<bool, Fault> {
    width(source).map(|width| width.is_some())
}

struct Reader {
    source: Source,
    width: usize,
    offset: usize,
}

impl Reader {
    fn new(mut source: Source) -> Result<Self, Fault> {
        Ok(Self { width: width(&mut source)?.unwrap_or(4), source, offset: 0 })
    }

    fn fault(&self, cause: impl std::fmt::Display) -> Fault {
        format!("byte {}: {cause}", self.offset)
    }

    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Fault> {
        let mut bytes = [0; N];
        self.source
            .reader
            .read_exact(&mut bytes)
            .map_err(|error| self.fault(format!("the file is truncated or damaged: {error}")))?;
        self.offset += N;
        Ok(bytes)
    }

    fn integer(&mut self) -> Result<i64, Fault> {
        if self.width == 8 {
            self.bytes().map(i64::from_be_bytes)
        } else {
            self.bytes().map(|bytes| i32::from_be_bytes(bytes).into())
        }
    }

    /// An integer from zero to below `end`.
    fn index(&mut self, end: usize, what: &str) -> Result<usize, Fault> {
        let number = self.integer()?;
        usize::try_from(number)
            .ok()
            .filter(|&index| index < end)
            .ok_or_else(|| self.fault(format!("{number} is out of range for {what}")))
    }

    fn value(&mut self) -> Result<Scalar, Fault> {
        let real = f64::from_be_bytes(self.bytes()?);
        let imaginary = if cfg!(petsc_complex) { f64::from_be_bytes(self.bytes()?) } else { 0.0 };
        scalar(real, imaginary).map_err(|cause| self.fault(cause))
    }

    /// The class of the next object; `None` at the end of the file.
    fn class(&mut self) -> Result<Option<i64>, Fault> {
        if self.source.reader.fill_buf().is_ok_and(<[u8]>::is_empty) {
            return Ok(None);
        }
        match self.integer()? {
            class @ 1_211_211..=1_211_300 => Ok(Some(class)),
            _ => Err(self.fault("more follows than the header promises; the file may hold complex values where this PETSc has real ones")),
        }
    }

    fn vector(&mut self) -> Result<Vec<Scalar>, Fault> {
        let len = self.index(usize::MAX, "a length")?;
        require_plausible([len, 1], len as f64, len as f64 * size_of::<Scalar>() as f64, self.source.room)?;
        let vector = (0..len).map(|_| self.value()).collect::<Result<_, _>>()?;
        self.class().map(|_| vector)
    }

    fn matrix(&mut self) -> Result<Entries, Fault> {
        let size = [self.index(usize::MAX, "a number of rows")?, self.index(usize::MAX, "a number of columns")?];
        let (stated, scalar_bytes) = (self.integer()?, size_of::<Scalar>() as f64);
        let mut entries = Vec::new();
        if stated == DENSE {
            let count = size[0] as f64 * size[1] as f64;
            require_plausible(size, count, count * scalar_bytes, self.source.room)?;
            for k in 0..count as usize {
                entries.extend(Some((k / size[1], k % size[1], self.value()?)).filter(|entry| entry.2 != ZERO));
            }
            return Ok(Entries { size, entries });
        }
        let count = usize::try_from(stated).map_err(|_| self.fault(format!("{stated} is not a number of entries")))?;
        require_plausible(
            size,
            count as f64,
            (size[0] as f64 + count as f64) * self.width as f64 + count as f64 * scalar_bytes,
            self.source.room,
        )?;
        for i in 0..size[0] {
            let len = self.index(count - entries.len() + 1, &format!("the length of row {i}"))?;
            entries.extend(std::iter::repeat_n((i, 0, ZERO), len));
        }
        if entries.len() != count {
            return Err(self.fault(format!("the rows hold {} entries, and the header promises {count}", entries.len())));
        }
        entries.iter_mut().try_for_each(|entry| self.index(size[1], "a column").map(|j| entry.1 = j))?;
        entries.iter_mut().try_for_each(|entry| self.value().map(|value| entry.2 = value))?;
        Ok(Entries { size, entries })
    }
}

/// The matrix that the file starts with, and the vector after it if there is one.
pub fn matrix(source: Source) -> Result<(Entries, Option<Vec<Scalar>>), Fault> {
    let mut reader = Reader::new(source)?;
    if reader.class()? != Some(MATRIX) {
        return Err("it starts with a vector, not a matrix".into());
    }
    Ok((reader.matrix()?, (reader.class()? == Some(VECTOR)).then(|| reader.vector()).transpose()?))
}

/// The first vector in the file.
pub fn vector(source: Source) -> Result<Vec<Scalar>, Fault> {
    let mut reader = Reader::new(source)?;
    loop {
        match reader.class()? {
            Some(VECTOR) => return reader.vector(),
            Some(MATRIX) => drop(reader.matrix()?),
            _ => return Err("it holds no vector".into()),
        }
    }
}

/// The block size in the `.info` file that PETSc writes beside a matrix.
pub fn block_size(path: &Path) -> Option<usize> {
    let info = std::fs::read_to_string(format!("{}.info", path.display())).ok()?;
    info.split_whitespace().skip_while(|word| *word != "-matload_block_size").nth(1)?.split(',').next()?.parse().ok()
}

pub fn encode(vector: &[Scalar]) -> Vec<u8> {
    let header = [VECTOR as Index, vector.len() as Index].into_iter().flat_map(Index::to_be_bytes);
    header.chain(bytemuck::cast_slice::<Scalar, f64>(vector).iter().flat_map(|part| part.to_be_bytes())).collect()
}
