//! A factor kept whole, front by front, with its rows in the halo.
//!
//! A direct solver reads such a factor once in each direction, where [`super::SparseFactor`] would need two solves.

use super::fronts::EliminatedFront;
use crate::kernels::dense::trapezoid::{Block, Shape, Trapezoid, lay_out};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::room;
use crate::kernels::tile::{HEIGHT, Tile, Triangle};
use crate::kernels::vectors::{gather, scatter, scatter_add};
use crate::kernels::{Field, Kind, Pass, Scalar, Scratch, ZERO};

/// Tiles are taken from allocations that grow with the factor, up to about this many bytes.
const LARGEST_CHUNK: usize = 32 << 20;
/// Where memory is limited, each adds only one part in so many.
const LEAN_PARTS: usize = 16;

/// Where a trapezoid's tiles begin.
#[derive(Clone, Copy)]
struct Address {
    chunk: usize,
    start: usize,
}

/// The pivot columns of one front in a triangular factor.
struct Columns {
    address: Address,
    /// The unknown of each row of their diagonal block.
    pivots: Vec<u32>,
}

/// One front's part of the factorization.
struct Supernode {
    shape: Shape,
    lower: Columns,
    /// Uᴴ. For a Hermitian matrix it has the address of L.
    upper: Columns,
    /// The unknowns of the rows below the diagonal block.
    others: Vec<u32>,
    /// B⁻¹ of L B Lᴴ.
    middle: Tridiagonal,
}

impl Supernode {
    /// The columns that a forward substitution reads: those of L or, for the adjoint, of Uᴴ.
    fn forward_columns(&self, pass: Pass) -> &Columns {
        if pass.adjoint { &self.upper } else { &self.lower }
    }

    /// The columns whose adjoint a back substitution reads.
    fn backward_columns(&self, pass: Pass) -> &Columns {
        if pass.adjoint { &self.lower } else { &self.upper }
    }

    /// The length of the pivot rows of `width` vectors, padded to whole tiles.
    fn pivot_len(&self, width: usize) -> usize {
        self.shape.columns * HEIGHT * width
    }

    /// The same for all its rows.
    fn front_len(&self, width: usize) -> usize {
        self.shape.rows * HEIGHT * width
    }
}

/// The eliminated columns of L Lᴴ, L B Lᴴ or L U, stored in the precision `S`.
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
    /// Appends the pivot columns of a front.
    pub fn append(&mut self, front: EliminatedFront<S>) {
        let count = front.count;
        if count == 0 {
            return;
        }
        self.is_indefinite |= front.pivots.indefinite;
        if self.null_pivot.is_none() {
            self.null_pivot = front.pivots.null_pivot.map(|k| front.unknowns[k] as usize);
        }
        // LU permutes only the rows, and a Hermitian factorization permutes rows and columns alike.
        let pivot_rows: Vec<u32> = (0..count).map(|k| front.unknowns[front.pivots.source(k)]).collect();
        let pivot_columns =
            if front.kind == Kind::General { front.unknowns[..count].to_vec() } else { pivot_rows.clone() };

        let shape = Shape::new(front.unknowns.len(), count);
        let (lower, upper) = front::triangles(front.kind, front.entries);
        let lower_address = self.store(lower, count, shape);
        let upper_address = match upper {
            Some(upper) => self.store(upper, count, shape),
            None => lower_address,
        };
        self.nodes.push(Supernode {
            shape,
            lower: Columns { address: lower_address, pivots: pivot_rows },
            upper: Columns { address: upper_address, pivots: pivot_columns },
            others: front.unknowns[count..].to_vec(),
            middle: front.pivots.middle,
        });
    }

    /// Lays out the first `pivots` columns of a triangle in tiles, with those on the diagonal inverted.
    fn store(&mut self, source: Triangle<S>, pivots: usize, shape: Shape) -> Address {
        let has_room = self.chunks.last().is_some_and(|last| last.capacity() - last.len() >= shape.tiles());
        if !has_room {
            let growth = self.tile_bytes() / if room::is_watched() { LEAN_PARTS } else { 1 };
            let usual_tiles = growth.min(LARGEST_CHUNK) / size_of::<Block<S>>();
            let tiles = shape.tiles().max(usual_tiles);
            room::claim_in_part(tiles * size_of::<Block<S>>(), 0);
            self.chunks.push(Vec::with_capacity(tiles));
        }
        room::claim_in_part(0, shape.tiles() * size_of::<Block<S>>());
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

    /// The bytes of the tiles and the indices.
    pub fn bytes(&self) -> usize {
        let mut indices = 0;
        for node in &self.nodes {
            indices += node.lower.pivots.len() + node.upper.pivots.len() + node.others.len();
        }
        self.tile_bytes() + indices * size_of::<u32>()
    }

    /// Forward substitution. Returns z = B⁻¹ L⁻¹ x for the eliminated unknowns, front by front. In x, the halo gets
    /// the right-hand side of its Schur complement, and the other rows are overwritten.
    pub fn forward(&self, x: &mut [Scalar], pass: Pass) -> Scratch {
        let width = pass.width;
        let z_len = self.nodes.iter().map(|node| node.pivot_len(width)).sum();
        let mut z = Scratch::stale(z_len);
        let mut start = 0;
        for node in &self.nodes {
            // z₁ = B⁻¹ L₁₁⁻¹ x₁ for the pivots, and x₂ ← x₂ − L₂₁ L₁₁⁻¹ x₁ for the others.
            let columns = node.forward_columns(pass);
            let pivot_len = node.pivot_len(width);
            let mut local = Scratch::zeros(node.front_len(width));
            gather(x, &columns.pivots, &mut local, width);
            self.trapezoid(columns.address, node.shape).forward(&mut local, width);
            scatter_add(&local[pivot_len..], &node.others, x, width);
            node.middle.apply(&mut local, width);
            z[start..start + pivot_len].copy_from_slice(&local[..pivot_len]);
            start += pivot_len;
        }
        z
    }

    /// Back substitution. Completes x, which holds the solution in the halo, from the z of [`Supernodes::forward`].
    pub fn backward(&self, z: &[Scalar], x: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        let mut end = z.len();
        for node in self.nodes.iter().rev() {
            // x₁ = U₁₁⁻¹ (z₁ − U₁₂ x₂), where U is Lᴴ if the matrix is Hermitian.
            let columns = node.backward_columns(pass);
            let pivot_len = node.pivot_len(width);
            let padding_start = pivot_len + node.others.len() * width;
            let mut local = Scratch::stale(node.front_len(width));
            local[..pivot_len].copy_from_slice(&z[end - pivot_len..end]);
            gather(x, &node.others, &mut local[pivot_len..], width);
            local[padding_start..].fill(ZERO);
            self.trapezoid(columns.address, node.shape).backward(&mut local, width);
            scatter(&local, &columns.pivots, x, width);
            end -= pivot_len;
        }
    }
}
