//! Set-up messages of irregular shape: a sequence of arrays, read back in the order they were put.

use crate::kernels::room;
use crate::kernels::{Csr, Field, Lists};
use bytemuck::Pod;
use std::collections::BTreeMap;

/// The bytes for, or from, one rank.
#[derive(Default)]
pub struct Packet {
    pub(super) bytes: Vec<u8>,
    /// How many of the bytes have been taken.
    read: usize,
}

impl Packet {
    pub(super) fn of_size(size: usize) -> Self {
        Self { bytes: vec![0; size], read: 0 }
    }

    /// Makes room for so many more bytes.
    pub fn reserve(&mut self, bytes: usize) {
        room::claim(self.bytes.len() + bytes);
        self.bytes.reserve_exact(bytes);
    }

    /// Lets it be read again from the start.
    pub fn rewind(&mut self) {
        self.read = 0;
    }

    /// Appends one value.
    pub fn put_one<T: Pod>(&mut self, value: T) -> &mut Self {
        room::reserve(&mut self.bytes, size_of::<T>());
        self.bytes.extend_from_slice(bytemuck::bytes_of(&value));
        self
    }

    /// Appends an array, after its length.
    pub fn put<T: Pod>(&mut self, values: &[T]) -> &mut Self {
        self.put_one(values.len());
        room::reserve(&mut self.bytes, size_of_val(values));
        self.bytes.extend_from_slice(bytemuck::cast_slice(values));
        self
    }

    /// Appends one array, which is given in parts.
    pub fn put_joined<'a, T: Pod>(&mut self, parts: impl Iterator<Item = &'a [T]> + Clone) -> &mut Self {
        let len: usize = parts.clone().map(<[T]>::len).sum();
        self.put_one(len);
        self.reserve(len * size_of::<T>());
        for part in parts {
            self.bytes.extend_from_slice(bytemuck::cast_slice(part));
        }
        self
    }

    /// Appends a sparse matrix.
    pub fn put_csr<T: Field>(&mut self, matrix: &Csr<T>) -> &mut Self {
        self.put_one(matrix.columns);
        self.put(matrix.pattern.offsets());
        self.put(matrix.pattern.items());
        self.put(&matrix.values)
    }

    /// The next `size` bytes.
    fn next(&mut self, size: usize) -> &[u8] {
        let start = self.read;
        self.read += size;
        &self.bytes[start..self.read]
    }

    /// The next value.
    pub fn take_one<T: Pod>(&mut self) -> T {
        bytemuck::pod_read_unaligned(self.next(size_of::<T>()))
    }

    /// The next array, without allocating.
    pub fn items<T: Pod>(&mut self) -> impl ExactSizeIterator<Item = T> + '_ {
        let len: usize = self.take_one();
        let bytes = self.next(len * size_of::<T>());
        bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned)
    }

    /// The next array.
    pub fn take<T: Pod>(&mut self) -> Vec<T> {
        let items = self.items();
        room::claim_for::<T>(items.len());
        items.collect()
    }

    /// The next sparse matrix.
    pub fn take_csr<T: Field>(&mut self) -> Csr<T> {
        let columns = self.take_one();
        let offsets = self.take();
        let indices = self.take();
        let values = self.take();
        Csr { columns, pattern: Lists::from_parts(offsets, indices), values }
    }

    /// Its bytes, read or not.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// Whether anything is left to read.
    pub fn has_more(&self) -> bool {
        self.read < self.bytes.len()
    }
}

/// Packets by the rank they go to.
#[derive(Default)]
pub struct Outbox {
    pub(super) packets: BTreeMap<usize, Packet>,
}

impl Outbox {
    /// The packet for a rank, which starts empty.
    pub fn to(&mut self, rank: usize) -> &mut Packet {
        self.packets.entry(rank).or_default()
    }
}
