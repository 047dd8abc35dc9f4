//! A factor kept whole, front by front, with the rows of the unknowns that stay.
//!
//! A direct solver reads such a factor once in each direction, where [`super::SparseFactor`] would need two solves.

use super::fronts::Done;
use crate::kernels::dense::trapezoid::{Block, Shape, Trapezoid, lay_out};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::tile::{HEIGHT, Tile, Triangle};
use crate::kernels::vectors::{gather, scatter, scatter_add};
use crate::kernels::{Field, Kind, Pass, Scalar, Scratch, ZERO};

/// Tiles are taken from allocations that grow with the factor, up to about this many bytes.
const LARGEST_CHUNK: usize = 32 << 20;

/// Where a trapezoid's tiles begin.
#[derive(Clone, Copy)]
struct Address {
    chunk: usize,
    start: usize,
}

struct Supernode {
    shape: Shape,
    lower: Address,
    /// Uᴴ of an LU factorization.
    upper: Option<Address>,
    /// The unknowns of the pivot rows of L, and of the pivot columns.
    pivot_rows: Vec<u32>,
    pivot_columns: Vec<u32>,
    others: Vec<u32>,
    middle: Tridiagonal,
}

#[derive(Default)]
pub struct Supernodes<S> {
    nodes: Vec<Supernode>,
    chunks: Vec<Vec<Block<S>>>,
    /// Whether a Hermitian matrix showed a negative eigenvalue.
    pub is_indefinite: bool,
    /// An unknown whose zero pivot was replaced by one.
    pub null_pivot: Option<usize>,
}

impl<S: Field> Supernodes<S> {
    pub fn append(&mut self, done: Done<S>) {
        if done.count == 0 {
            return;
        }
        let shape = Shape::new(done.unknowns.len(), done.count);
        let (lower, upper) = front::triangles(done.kind, done.entries);
        let pivot_rows: Vec<u32> = (0..done.count).map(|k| done.unknowns[done.pivots.source(k)]).collect();
        let pivot_columns =
            if done.kind == Kind::General { done.unknowns[..done.count].to_vec() } else { pivot_rows.clone() };
        self.is_indefinite |= done.pivots.indefinite;
        self.null_pivot = self.null_pivot.or(done.pivots.null_pivot.map(|k| done.unknowns[k] as usize));
        let lower = self.store(lower, done.count, shape);
        let upper = upper.map(|upper| self.store(upper, done.count, shape));
        let others = done.unknowns[done.count..].to_vec();
        self.nodes.push(Supernode {
            shape,
            lower,
            upper,
            pivot_rows,
            pivot_columns,
            others,
            middle: done.pivots.middle,
        });
    }

    fn store(&mut self, source: Triangle<S>, pivots: usize, shape: Shape) -> Address {
        if self.chunks.last().is_none_or(|last| last.capacity() - last.len() < shape.tiles()) {
            let usual = self.tile_bytes().min(LARGEST_CHUNK) / size_of::<Block<S>>();
            self.chunks.push(Vec::with_capacity(shape.tiles().max(usual)));
        }
        let chunk = self.chunks.len() - 1;
        let tiles = &mut self.chunks[chunk];
        let start = tiles.len();
        lay_out(source, pivots, |first, count| Tile(source.inverse_block(first, count)), tiles);
        Address { chunk, start }
    }

    fn trapezoid(&self, address: Address, shape: Shape) -> Trapezoid<'_, S> {
        Trapezoid { shape, tiles: &self.chunks[address.chunk][address.start..] }
    }

    fn tile_bytes(&self) -> usize {
        self.chunks.iter().map(|chunk| size_of_val(&chunk[..])).sum()
    }

    pub fn bytes(&self) -> usize {
        let indices: usize = self.nodes.iter().map(|node| 2 * node.pivot_rows.len() + node.others.len()).sum();
        self.tile_bytes() + indices * size_of::<u32>()
    }

    /// Returns B⁻¹ L⁻¹ x for the eliminated unknowns. In x, those that stay get the right-hand side of their Schur
    /// complement, and the others are spoilt.
    pub fn forward(&self, x: &mut [Scalar], pass: Pass) -> Scratch {
        let width = pass.width;
        let mut halfway = Scratch::stale(self.nodes.iter().map(|node| node.shape.columns * HEIGHT * width).sum());
        let mut rest = &mut halfway[..];
        for node in &self.nodes {
            let (address, _) = pass.order(node.lower, node.upper.unwrap_or(node.lower));
            let (pivots, _) = pass.order(&node.pivot_rows, &node.pivot_columns);
            let pivot_len = node.shape.columns * HEIGHT * width;
            let mut local = Scratch::zeros(node.shape.rows * HEIGHT * width);
            gather(x, pivots, &mut local, width);
            self.trapezoid(address, node.shape).forward(&mut local, width);
            scatter_add(&local[pivot_len..], &node.others, x, width);
            node.middle.apply(&mut local, width);
            rest.split_off_mut(..pivot_len).expect("room for every node").copy_from_slice(&local[..pivot_len]);
        }
        halfway
    }

    /// Completes x, which holds the solution for the unknowns that stay, from what [`Supernodes::forward`] returned.
    pub fn backward(&self, halfway: &[Scalar], x: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        let mut rest = halfway;
        for node in self.nodes.iter().rev() {
            let (_, address) = pass.order(node.lower, node.upper.unwrap_or(node.lower));
            let (_, pivots) = pass.order(&node.pivot_rows, &node.pivot_columns);
            let pivot_len = node.shape.columns * HEIGHT * width;
            let mut local = Scratch::stale(node.shape.rows * HEIGHT * width);
            local[..pivot_len]
                .copy_from_slice(rest.split_off(rest.len() - pivot_len..).expect("a part for every node"));
            gather(x, &node.others, &mut local[pivot_len..], width);
            local[pivot_len + node.others.len() * width..].fill(ZERO);
            self.trapezoid(address, node.shape).backward(&mut local, width);
            scatter(&local, pivots, x, width);
        }
    }
}
