//! NumPy's `.npy`. The `npyz` crate reads the header.

use super::limits::require_size;
use super::numbers::{ByteOrder, Class, NumberType, Numbers, numbered_scalar};
use super::source::{Source, damaged, is_at_end};
use super::{Array, Fault, Format};
use ddschur::Scalar;
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar, TypeStr};

const MAGIC: &[u8] = b"\x93NUMPY";
const RECORDS: &str = "it holds records; save each field as an array of its own";
const OBJECTS: &str = "it holds pickled Python objects, as numpy.save makes of a sparse matrix; save that with \
    scipy.sparse.save_npz";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Element {
    Real,
    /// Two numbers.
    Complex,
    /// A number for each character.
    Text,
}

pub struct NumpyArray {
    pub shape: Vec<usize>,
    pub numbers: Numbers,
    element: Element,
    order: Order,
}

pub fn is_start(head: &[u8]) -> bool {
    head.starts_with(MAGIC)
}

/// The crate allocates the header's stated length, and recurses into its brackets, so both are looked at first.
fn require_plain_header(head: &[u8]) -> Result<(), Fault> {
    let length_bytes = if head.get(MAGIC.len()) == Some(&1) { 2 } else { 4 };
    let start = MAGIC.len() + 2 + length_bytes;
    let length = head.get(start - length_bytes..start).map(|bytes| ByteOrder::Little.unsigned(bytes));
    let text = length.and_then(|length| head.get(start..start + length as usize));
    let text = text.ok_or_else(|| damaged("its header is cut short, or too long"))?;
    let brackets = text.iter().filter(|byte| b"([{".contains(byte)).count();
    if brackets > 2 {
        return Err(RECORDS.into());
    }
    Ok(())
}

fn number_type(stated: &TypeStr) -> Result<(NumberType, Element), Fault> {
    let size = stated.size_field() as usize;
    let (class, width, element) = match (stated.type_char(), size) {
        (TypeChar::Bool | TypeChar::Uint, 1 | 2 | 4 | 8) => (Class::Unsigned, size, Element::Real),
        (TypeChar::Int, 1 | 2 | 4 | 8) => (Class::Signed, size, Element::Real),
        (TypeChar::Float, 4 | 8) => (Class::Float, size, Element::Real),
        (TypeChar::Complex, 8 | 16) => (Class::Float, size / 2, Element::Complex),
        (TypeChar::ByteStr, _) => (Class::Unsigned, 1, Element::Text),
        (TypeChar::UnicodeStr, _) => (Class::Unsigned, 4, Element::Text),
        (TypeChar::Object, _) => return Err(OBJECTS.into()),
        _ => return Err(format!("its type {stated} is not read; convert it with astype(float) or astype(complex)")),
    };
    let order = if stated.endianness() == Endianness::Big { ByteOrder::Big } else { ByteOrder::Little };
    Ok((NumberType { class, width, order }, element))
}

pub fn read(mut source: Source) -> Result<NumpyArray, Fault> {
    require_plain_header(&source.head)?;
    let header = NpyHeader::from_reader(&mut source.reader).map_err(|_| damaged("its header cannot be read"))?;
    let DType::Plain(stated) = header.dtype() else { return Err(RECORDS.into()) };
    let (kind, element) = number_type(&stated)?;
    let shape: Vec<usize> = header.shape().iter().map(|&len| len as usize).collect();
    let elements: f64 = shape.iter().map(|&len| len as f64).product();
    let numbers_each = match element {
        Element::Real => 1.0,
        Element::Complex => 2.0,
        Element::Text => stated.size_field() as f64,
    };
    let numbers = Numbers::read(&mut source.reader, kind, elements * numbers_each, source.room)?;
    if !is_at_end(&mut source.reader)? {
        return Err("more follows than the header promises; save each array in a file of its own".into());
    }
    Ok(NumpyArray { shape, numbers, element, order: header.order() })
}

impl NumpyArray {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    /// The characters, if it holds text.
    pub fn text(&self) -> Option<String> {
        if self.element != Element::Text {
            return None;
        }
        Some((0..self.numbers.len()).map(|k| char::from(self.numbers.real(k) as u8)).collect())
    }

    /// Where the element with these subscripts is stored. The last runs fastest in C's order, the first in Fortran's.
    pub fn position(&self, subscripts: &[usize]) -> usize {
        let axes = subscripts.iter().zip(&self.shape);
        match self.order {
            Order::C => axes.fold(0, |position, (subscript, len)| position * len + subscript),
            Order::Fortran => axes.rev().fold(0, |position, (subscript, len)| position * len + subscript),
        }
    }

    pub fn value(&self, position: usize) -> Result<Scalar, Fault> {
        let numbers = &self.numbers;
        match self.element {
            Element::Real => numbered_scalar(position, numbers.real(position), 0.0),
            Element::Complex => numbered_scalar(position, numbers.real(2 * position), numbers.real(2 * position + 1)),
            Element::Text => Err("it holds text, and no numbers".into()),
        }
    }

    pub fn indices(&self) -> Result<Vec<usize>, Fault> {
        if self.element != Element::Real {
            return Err("an array of indices holds something else".into());
        }
        self.numbers.indices()
    }

    /// The rows and the columns; a list is one column.
    pub fn size(&self) -> Option<(usize, usize)> {
        match self.shape[..] {
            [] => Some((1, 1)),
            [rows] => Some((rows, 1)),
            [rows, columns] => Some((rows, columns)),
            _ => None,
        }
    }

    pub fn to_array(&self) -> Result<Array, Fault> {
        let (rows, columns) = self.size().ok_or_else(|| format!("it has {} dimensions", self.shape.len()))?;
        require_size(rows, columns, self.len() as f64)?;
        let mut array = Array::new(Format::Numpy, rows, columns);
        for i in 0..rows {
            for j in 0..columns {
                let position = if columns == 1 { i } else { self.position(&[i, j]) };
                array.push_unless_zero(i, j, self.value(position)?);
            }
        }
        Ok(array)
    }
}
