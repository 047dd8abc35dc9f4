//! A principal part of one local Schur complement, in the precision in which it is exchanged and stored.

use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::dense::{Square, contiguous, first_row};
use crate::kernels::simd::with_isa;
use crate::kernels::tile::HEIGHT;
use crate::kernels::{Csr, Field, Kind, Scalar};
use crate::petsc::Packet;
use faer::MatRef;
use std::sync::Mutex;

pub enum SchurBlock<S> {
    /// Column after column; only the lower triangle if Hermitian.
    Dense(Vec<S>),
    Sparse(Csr<S>),
}

impl<S: Field> SchurBlock<S> {
    /// The rows and columns `at`, which increase.
    pub fn cut(kind: Kind, schur: LocalSchur, at: &[u32]) -> Self {
        match schur {
            LocalSchur::Sparse(matrix) => Self::Sparse(matrix.principal(at).cast()),
            LocalSchur::Dense(schur) => Self::cut_dense(kind, schur, at),
            LocalSchur::Rounded(schur) => Self::cut_dense(kind, schur, at),
        }
    }

    fn cut_dense<T: Field>(kind: Kind, schur: MatRef<T>, at: &[u32]) -> Self {
        let order = at.len();
        // With room for a factor's padding, the memory of a piece that has been used takes the next factor.
        let padded = if order == schur.nrows() { order + 2 * HEIGHT } else { order + 1 };
        let mut values = Vec::with_capacity(padded * padded / if kind.is_hermitian() { 2 } else { 1 });
        with_isa!(_ => for (j, &column) in at.iter().enumerate() {
            let column = contiguous(schur.col(column as usize));
            let first = first_row(kind, j);
            if order == column.len() {
                values.extend(column[first..].iter().map(|&value| S::narrow(value.widen())));
            } else {
                values.extend(at[first..].iter().map(|&i| S::narrow(column[i as usize].widen())));
            }
        });
        Self::Dense(values)
    }

    /// Adds it to the rows and columns `at` of a block.
    pub fn add_to(&self, kind: Kind, block: &mut Square<S>, at: &[u32]) {
        let mut values = match self {
            Self::Dense(values) => &values[..],
            Self::Sparse(matrix) => {
                let stored = matrix.entries().filter(|&(i, j, _)| i >= first_row(kind, j));
                return stored.for_each(|(i, j, value)| block.column_mut(at[j] as usize)[at[i] as usize] += value);
            }
        };
        for (j, &column) in at.iter().enumerate() {
            let (sums, first) = (block.column_mut(column as usize), first_row(kind, j));
            let column = values.split_off(..at.len() - first).expect("a piece of the order of `at`");
            if at.len() == sums.len() {
                sums[first..].iter_mut().zip(column).for_each(|(sum, &value)| *sum += value);
            } else {
                at[first..].iter().zip(column).for_each(|(&i, &value)| sums[i as usize] += value);
            }
        }
    }

    /// Puts the whole piece, of the given order, in `room`.
    pub fn unpack(&self, kind: Kind, order: usize, room: &mut Square<S>) {
        room.clear(kind, order);
        self.add_to(kind, room, &(0..order as u32).collect::<Vec<_>>());
    }

    pub fn put(&self, packet: &mut Packet) {
        match self {
            Self::Dense(values) => packet.put_one(0u8).put(values),
            Self::Sparse(matrix) => packet.put_one(1u8).put_csr(matrix),
        };
    }

    pub fn take(packet: &mut Packet) -> Self {
        if packet.take_one::<u8>() == 0 { Self::Dense(packet.take()) } else { Self::Sparse(packet.take_csr()) }
    }
}

/// Keeps each equilibrated Sᵢ whole, for the methods that factor it unassembled.
pub struct KeptSchur {
    kind: Kind,
    pieces: Vec<Mutex<Option<SchurBlock<Scalar>>>>,
}

impl KeptSchur {
    pub fn new(kind: Kind, subdomains: usize) -> Self {
        Self { kind, pieces: (0..subdomains).map(|_| Mutex::new(None)).collect() }
    }

    /// Hands over one subdomain's, once.
    pub fn release(&self, subdomain: usize) -> SchurBlock<Scalar> {
        self.pieces[subdomain].lock().ok().and_then(|mut piece| piece.take()).expect("a Schur complement that was kept")
    }
}

impl SchurSink for KeptSchur {
    fn take(&self, subdomain: usize, schur: LocalSchur) {
        let order = match schur {
            LocalSchur::Dense(matrix) => matrix.nrows(),
            LocalSchur::Rounded(matrix) => matrix.nrows(),
            LocalSchur::Sparse(matrix) => matrix.rows(),
        };
        let piece = SchurBlock::cut(self.kind, schur, &(0..order as u32).collect::<Vec<_>>());
        *self.pieces[subdomain].lock().expect("one thread for each subdomain") = Some(piece);
    }
}
