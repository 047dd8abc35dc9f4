//! Binary numbers of any common type and either byte order, as NumPy and MATLAB store them.

use super::Fault;
use super::array::scalar;
use super::limits::{require_memory, require_room};
use super::source::damaged;
use ddschur::Scalar;
use std::io::Read;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Signed,
    Unsigned,
    Float,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    /// The unsigned integer in up to eight bytes.
    pub fn unsigned(self, bytes: &[u8]) -> u64 {
        match self {
            ByteOrder::Big => bytes.iter().fold(0, append_byte),
            ByteOrder::Little => bytes.iter().rev().fold(0, append_byte),
        }
    }
}

/// The number with one more digit in base 256.
fn append_byte(number: u64, byte: &u8) -> u64 {
    number << 8 | u64::from(*byte)
}

#[derive(Clone, Copy)]
pub struct NumberType {
    pub class: Class,
    /// In bytes: 4 or 8 for a float, and 1 or 2 as well for an integer.
    pub width: usize,
    pub order: ByteOrder,
}

pub struct Numbers {
    pub kind: NumberType,
    pub bytes: Vec<u8>,
}

impl Numbers {
    /// Reads `count` numbers from a file that holds at most `room` bytes. The count is real because a product of
    /// sizes from a header may overflow an integer.
    pub fn read(reader: &mut dyn Read, kind: NumberType, count: f64, room: f64) -> Result<Self, Fault> {
        let size = count * kind.width as f64;
        require_room(count, size, room)?;
        // A growing vector may take twice its length.
        require_memory(2.0 * size).map_err(|need| format!("the header promises {count} numbers, which {need}"))?;
        let mut bytes = Vec::new();
        reader.take(size as u64).read_to_end(&mut bytes).map_err(damaged)?;
        if (bytes.len() as f64) < size {
            return Err(damaged(format!("it ends after {} of {count} numbers", bytes.len() / kind.width)));
        }
        Ok(Self { kind, bytes })
    }

    pub fn len(&self) -> usize {
        self.bytes.len() / self.kind.width
    }

    /// Number k, whatever its type.
    pub fn real(&self, k: usize) -> f64 {
        let NumberType { class, width, order } = self.kind;
        let bits = order.unsigned(&self.bytes[k * width..][..width]);
        match class {
            Class::Float if width == 4 => f32::from_bits(bits as u32).into(),
            Class::Float => f64::from_bits(bits),
            Class::Unsigned => bits as f64,
            Class::Signed => {
                // Shifting up and down again copies the sign into the unused bits.
                let unused = 64 - 8 * width;
                ((bits << unused) as i64 >> unused) as f64
            }
        }
    }

    /// Number k, which must be whole and not negative.
    pub fn index(&self, k: usize) -> Result<usize, Fault> {
        let number = self.real(k);
        if number < 0.0 || number.fract() != 0.0 {
            return Err(format!("{number} is not a count or an index"));
        }
        Ok(number as usize)
    }

    pub fn indices(&self) -> Result<Vec<usize>, Fault> {
        let size = self.len() * size_of::<usize>();
        require_memory(2.0 * size as f64).map_err(|need| format!("its {} indices {need}", self.len()))?;
        (0..self.len()).map(|k| self.index(k)).collect()
    }
}

/// A scalar whose fault says which of an array's values it is.
pub fn numbered_scalar(k: usize, real: f64, imaginary: f64) -> Result<Scalar, Fault> {
    scalar(real, imaginary).map_err(|fault| format!("number {}: {fault}", k + 1))
}
