//! A sparse matrix as a flat list of small dense blocks, for products with a subdomain's couplings.
//!
//! Their rows are short and of uneven length, so by rows a product would mispredict a branch for every few entries.

use super::room;
use super::simd::{Isa, add_scaled};
use super::vectors::{by_width, rows, rows_mut};
use super::{Csr, Field, Lookahead, Pass, Scalar, ZERO, flops};
use std::ops::Range;

/// Bytes between the block in use and the one being fetched.
const AHEAD: usize = 1024;
/// The blocks of so many rows are stored in turn.
const RUNS: usize = 4;

/// A dense block of `B` rows and columns. Its position is counted in blocks.
#[derive(Clone, Copy)]
struct Block<const B: usize> {
    block_row: u32,
    block_column: u32,
    /// The entries, by rows.
    values: [[Scalar; B]; B],
}

/// The blocks of a matrix, in either of the sizes that the products are compiled for.
enum Storage {
    Scalars(Vec<Block<1>>),
    /// Three unknowns to a node, as in elasticity.
    Triples(Vec<Block<3>>),
}

/// A sparse matrix in block coordinate format.
pub struct Coordinate {
    storage: Storage,
}

impl Coordinate {
    /// A submatrix, with each entry multiplied by `weight(row, column)`, where both count within the submatrix.
    /// Triples are used if three divides `block_size` and both dimensions.
    pub fn new(
        matrix: &Csr,
        rows: Range<usize>,
        columns: Range<usize>,
        block_size: usize,
        weight: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let has_triples = [rows.len(), columns.len(), block_size].iter().all(|size| size % 3 == 0);
        let storage = if has_triples {
            Storage::Triples(nonzero_blocks(matrix, rows, columns, weight))
        } else {
            Storage::Scalars(nonzero_blocks(matrix, rows, columns, weight))
        };
        Self { storage }
    }

    /// A matrix with no entries.
    pub fn empty() -> Self {
        Self { storage: Storage::Scalars(Vec::new()) }
    }

    pub fn bytes(&self) -> usize {
        match &self.storage {
            Storage::Scalars(blocks) => size_of_val(&blocks[..]),
            Storage::Triples(blocks) => size_of_val(&blocks[..]),
        }
    }

    /// Announces the array that a product reads.
    pub fn announce(&self, lookahead: &mut Lookahead) {
        match &self.storage {
            Storage::Scalars(blocks) => lookahead.announce(blocks),
            Storage::Triples(blocks) => lookahead.announce(blocks),
        }
    }

    /// y ← y + A x, or the same with Aᴴ.
    pub fn add_product(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        if pass.adjoint {
            self.add::<Adjoint>(x, y, pass.width);
        } else {
            self.add::<Plain>(x, y, pass.width);
        }
    }

    /// y ← y + (A + Aᴴ) x, reading A once.
    pub fn add_mirrored_product(&self, x: &[Scalar], y: &mut [Scalar], width: usize) {
        self.add::<PlainAndAdjoint>(x, y, width);
    }

    /// Runs the kernel that was compiled for these terms, this width and this size of block.
    fn add<T: Terms>(&self, x: &[Scalar], y: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => match &self.storage {
            Storage::Scalars(blocks) => add_terms::<T, 1, K>(isa, blocks, x, y),
            Storage::Triples(blocks) => add_terms::<T, 3, K>(isa, blocks, x, y),
        })
    }
}

/// The blocks of a weighted submatrix that hold a nonzero.
fn nonzero_blocks<const B: usize>(
    matrix: &Csr,
    rows: Range<usize>,
    columns: Range<usize>,
    weight: impl Fn(usize, usize) -> f64,
) -> Vec<Block<B>> {
    let entries = matrix.span_of_rows(&rows).len();
    let mut blocks = room::with_capacity(entries / (B * B));
    // For each block column, the position in `blocks` of its latest block. Scalars need no such record.
    let mut latest = vec![usize::MAX; if B > 1 { columns.len() / B } else { 0 }];
    let mut block_row_start = 0;
    for (i, matrix_row) in rows.enumerate() {
        if i % B == 0 {
            block_row_start = blocks.len();
        }
        for (matrix_column, value) in matrix.row(matrix_row) {
            if !columns.contains(&matrix_column) {
                continue;
            }
            let j = matrix_column - columns.start;
            let value = value.times(weight(i, j));
            if value == ZERO {
                continue;
            }
            let block_row = (i / B) as u32;
            let block_column = (j / B) as u32;
            if B == 1 {
                blocks.push(Block { block_row, block_column, values: [[value; B]; B] });
                continue;
            }
            let position = &mut latest[j / B];
            let is_in_this_block_row = (block_row_start..blocks.len()).contains(position);
            if !is_in_this_block_row {
                *position = blocks.len();
                blocks.push(Block { block_row, block_column, values: [[ZERO; B]; B] });
            }
            blocks[*position].values[i % B][j % B] = value;
        }
    }
    interleaved(&blocks)
}

/// The blocks in an order that takes one from each of several runs in turn. Blocks that follow each other then lie in
/// different rows, and a sum need not wait for the one before it.
fn interleaved<const B: usize>(blocks: &[Block<B>]) -> Vec<Block<B>> {
    let length = blocks.len() / RUNS;
    let mut mixed = room::with_capacity(blocks.len());
    for k in 0..length {
        for run in 0..RUNS {
            mixed.push(blocks[run * length + k]);
        }
    }
    mixed.extend_from_slice(&blocks[RUNS * length..]);
    mixed
}

/// Which of A x and Aᴴ x a product adds. It is a type so that the choice is made at compile time, outside the loop.
trait Terms {
    const HAS_PLAIN: bool;
    const HAS_ADJOINT: bool;
}

/// A x.
struct Plain;
/// Aᴴ x.
struct Adjoint;
/// A x + Aᴴ x.
struct PlainAndAdjoint;

impl Terms for Plain {
    const HAS_PLAIN: bool = true;
    const HAS_ADJOINT: bool = false;
}

impl Terms for Adjoint {
    const HAS_PLAIN: bool = false;
    const HAS_ADJOINT: bool = true;
}

impl Terms for PlainAndAdjoint {
    const HAS_PLAIN: bool = true;
    const HAS_ADJOINT: bool = true;
}

/// For each block Aᵢⱼ, yᵢ ← yᵢ + Aᵢⱼ xⱼ or yⱼ ← yⱼ + Aᵢⱼᴴ xᵢ or both, on `K` vectors.
#[inline(always)]
fn add_terms<T: Terms, const B: usize, const K: usize>(
    isa: impl Isa,
    blocks: &[Block<B>],
    x: &[Scalar],
    y: &mut [Scalar],
) {
    let terms = T::HAS_PLAIN as usize + T::HAS_ADJOINT as usize;
    flops::count_product(blocks.len() * B * B * terms, K);
    let (x, _) = rows::<K>(x).as_chunks::<B>();
    let (y, _) = rows_mut::<K>(y).as_chunks_mut::<B>();
    let mut lookahead = Lookahead::resume();
    for block in blocks {
        lookahead.keep_pace(isa, block);
        isa.prefetch(std::ptr::from_ref(block).wrapping_byte_add(AHEAD));
        let i = block.block_row as usize;
        let j = block.block_column as usize;
        if T::HAS_PLAIN {
            let x_j = &x[j];
            let mut y_i = y[i];
            for r in 0..B {
                for c in 0..B {
                    add_scaled(isa, &mut y_i[r], block.values[r][c], &x_j[c]);
                }
            }
            y[i] = y_i;
        }
        if T::HAS_ADJOINT {
            let x_i = &x[i];
            let mut y_j = y[j];
            for r in 0..B {
                for c in 0..B {
                    add_scaled(isa, &mut y_j[c], block.values[r][c].conjugate(), &x_i[r]);
                }
            }
            y[j] = y_j;
        }
    }
}
