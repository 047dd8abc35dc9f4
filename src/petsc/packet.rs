//! Set-up messages of irregular shape: a sequence of arrays, read back in the order they were put.

use crate::kernels::{Csr, Field, Lists};
use bytemuck::Pod;
use std::collections::BTreeMap;

/// The bytes for, or from, one rank.
#[derive(Default)]
pub struct Packet {
    pub(super) bytes: Vec<u8>,
    read: usize,
}

impl Packet {
    pub(super) fn of_size(size: usize) -> Self {
        Self { bytes: vec![0; size], read: 0 }
    }

    pub fn put_one<T: Pod>(&mut self, value: T) -> &mut Self {
        self.bytes.extend_from_slice(bytemuck::bytes_of(&value));
        self
    }

    pub fn put<T: Pod>(&mut self, values: &[T]) -> &mut Self {
        self.put_one(values.len()).bytes.extend_from_slice(bytemuck::cast_slice(values));
        self
    }

    /// One array, from its pieces.
    pub fn put_joined<'a, T: Pod>(&mut self, pieces: impl Iterator<Item = &'a [T]> + Clone) -> &mut Self {
        let len: usize = pieces.clone().map(<[T]>::len).sum();
        self.put_one(len).bytes.reserve_exact(len * size_of::<T>());
        pieces.for_each(|piece| self.bytes.extend_from_slice(bytemuck::cast_slice(piece)));
        self
    }

    pub fn put_csr<T: Field>(&mut self, matrix: &Csr<T>) -> &mut Self {
        self.put_one(matrix.columns).put(matrix.pattern.offsets()).put(matrix.pattern.items()).put(&matrix.values)
    }

    fn next(&mut self, size: usize) -> &[u8] {
        self.read += size;
        &self.bytes[self.read - size..self.read]
    }

    pub fn take_one<T: Pod>(&mut self) -> T {
        bytemuck::pod_read_unaligned(self.next(size_of::<T>()))
    }

    /// The next array, without allocating.
    pub fn items<T: Pod>(&mut self) -> impl ExactSizeIterator<Item = T> + '_ {
        let len: usize = self.take_one();
        self.next(len * size_of::<T>()).chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned)
    }

    pub fn take<T: Pod>(&mut self) -> Vec<T> {
        self.items().collect()
    }

    pub fn take_csr<T: Field>(&mut self) -> Csr<T> {
        let (columns, offsets, indices) = (self.take_one(), self.take::<usize>(), self.take::<u32>());
        let pattern: Lists<u32> = offsets.windows(2).map(|ends| indices[ends[0]..ends[1]].iter().copied()).collect();
        Csr { columns, pattern, values: self.take() }
    }

    /// Whether anything is left to read.
    pub fn has_more(&self) -> bool {
        self.read < self.bytes.len()
    }
}

/// Packets by the rank they go to.
#[derive(Default)]
pub struct Outbox(pub(super) BTreeMap<usize, Packet>);

impl Outbox {
    pub fn to(&mut self, rank: usize) -> &mut Packet {
        self.0.entry(rank).or_default()
    }
}
