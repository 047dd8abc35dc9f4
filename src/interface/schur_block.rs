//! A principal part of one local Schur complement, in the precision in which it is exchanged and stored.

use crate::interior::{LocalSchur, SchurSink};
use crate::kernels::dense::{Square, TargetLines, contiguous, first_row};
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::HEIGHT;
use crate::kernels::{Csr, Field, Kind, Scalar};
use crate::petsc::Packet;
use faer::MatRef;
use std::sync::Mutex;

/// The first byte of a block in a packet says how it is stored.
const DENSE_TAG: u8 = 0;
const SPARSE_TAG: u8 = 1;

/// Some rows of an equilibrated Sᵢ, in the same columns. Whoever holds it knows its order and its kind.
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
        // The capacity covers a factor's padding, so that the next factor fits in this memory once it is freed.
        let padded = if order == schur.nrows() { order + 2 * HEIGHT } else { order + 1 };
        let capacity = if kind.is_hermitian() { padded * padded / 2 } else { padded * padded };
        let mut values = mapped_with_capacity(capacity);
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

    /// All rows and columns.
    pub fn whole(kind: Kind, schur: LocalSchur) -> Self {
        Self::cut(kind, schur, &all_positions(schur.order()))
    }

    /// Adds it to the rows and columns `at` of a matrix.
    pub fn add_to(&self, kind: Kind, matrix: &mut Square<S>, at: &[u32]) {
        match self {
            Self::Dense(values) => add_dense(kind, values, matrix, at),
            Self::Sparse(block) => add_sparse(kind, block, matrix, at),
        }
    }

    /// Writes the whole block, of the given order, into `matrix`.
    pub fn unpack(&self, kind: Kind, order: usize, matrix: &mut Square<S>) {
        matrix.clear(kind, order);
        self.add_to(kind, matrix, &all_positions(order));
    }

    /// Appends it to a packet.
    pub fn put(&self, packet: &mut Packet) {
        match self {
            Self::Dense(values) => packet.put_one(DENSE_TAG).put(values),
            Self::Sparse(matrix) => packet.put_one(SPARSE_TAG).put_csr(matrix),
        };
    }

    /// Reads the next one in a packet.
    pub fn take(packet: &mut Packet) -> Self {
        match packet.take_one::<u8>() {
            DENSE_TAG => Self::Dense(packet.take()),
            _ => Self::Sparse(packet.take_csr()),
        }
    }
}

fn all_positions(order: usize) -> Vec<u32> {
    (0..order as u32).collect()
}

/// M(at, at) ← M(at, at) + B, where `values` are the stored parts of B's columns.
fn add_dense<S: Field>(kind: Kind, mut values: &[S], matrix: &mut Square<S>, at: &[u32]) {
    let lengths = (0..at.len()).map(|j| at.len() - first_row(kind, j));
    let columns = lengths.map(|length| values.split_off(..length).expect("a block of the order of `at`"));
    if let Some(lines) = TargetLines::new::<S>(at) {
        lines.add(kind, columns, matrix);
        return;
    }
    for (j, column) in columns.enumerate() {
        let sums = matrix.column_mut(at[j] as usize);
        let first = first_row(kind, j);
        if at.len() == sums.len() {
            for (sum, &value) in sums[first..].iter_mut().zip(column) {
                *sum += value;
            }
        } else {
            for (&i, &value) in at[first..].iter().zip(column) {
                sums[i as usize] += value;
            }
        }
    }
}

/// M(at, at) ← M(at, at) + B, in the lower triangle alone if Hermitian.
fn add_sparse<S: Field>(kind: Kind, block: &Csr<S>, matrix: &mut Square<S>, at: &[u32]) {
    for i in 0..block.rows() {
        for (j, value) in block.row(i) {
            if i >= first_row(kind, j) {
                matrix.column_mut(at[j] as usize)[at[i] as usize] += value;
            }
        }
    }
}

/// The entries (row, column, value) of Rᵀ B R, where R selects the indices `at`.
pub(super) fn embedded_entries<'a, S: Field>(
    block: &'a Csr<S>,
    at: &'a [u32],
) -> impl Iterator<Item = (usize, usize, S)> + Clone + 'a {
    block.entries().map(move |(i, j, value)| (at[i] as usize, at[j] as usize, value))
}

/// Keeps each equilibrated Sᵢ whole, for the methods that factor it unassembled.
pub struct StoredSchur {
    kind: Kind,
    /// One for each of this rank's subdomains, which the thread that eliminates it fills.
    complements: Vec<Mutex<Option<SchurBlock<Scalar>>>>,
}

impl StoredSchur {
    pub fn new(kind: Kind, subdomains: usize) -> Self {
        let complements = (0..subdomains).map(|_| Mutex::new(None)).collect();
        Self { kind, complements }
    }

    /// Hands over one subdomain's, once.
    pub fn release(&self, subdomain: usize) -> SchurBlock<Scalar> {
        let mut slot = self.complements[subdomain].lock().expect("one thread for each subdomain");
        slot.take().expect("a Schur complement that was kept")
    }
}

impl SchurSink for StoredSchur {
    fn take(&self, subdomain: usize, schur: LocalSchur) {
        let whole = SchurBlock::whole(self.kind, schur);
        let mut slot = self.complements[subdomain].lock().expect("one thread for each subdomain");
        *slot = Some(whole);
    }
}
