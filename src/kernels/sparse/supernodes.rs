//! Consecutive fronts of a factor that is kept whole, with its rows in the halo.

use super::fronts::EliminatedFront;
use crate::kernels::dense::trapezoid::{Block, Shape, Trapezoid, lay_out};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::room;
use crate::kernels::tile::{HEIGHT, Tile, Triangle};
use crate::kernels::vectors::{gather, scatter, scatter_add};
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO};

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
    /// What each of their rows belongs to: an equation in L, and an unknown in Uᴴ. The pivots come first.
    rows: Vec<u32>,
}

/// One front's part of the factorization.
struct Supernode {
    shape: Shape,
    pivots: usize,
    lower: Columns,
    /// Uᴴ, unless that is L.
    upper: Option<Columns>,
    /// B⁻¹ of L B Lᴴ.
    middle: Tridiagonal,
}

impl Supernode {
    /// The columns that a forward substitution reads: those of L or, for the adjoint, of Uᴴ.
    fn forward_columns(&self, pass: Pass) -> &Columns {
        self.upper.as_ref().filter(|_| pass.adjoint).unwrap_or(&self.lower)
    }

    /// The columns whose adjoint a back substitution reads.
    fn backward_columns(&self, pass: Pass) -> &Columns {
        self.forward_columns(pass.flipped())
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
}

impl<S: Field> Supernodes<S> {
    /// Appends the pivot columns of a front.
    pub fn append(&mut self, front: EliminatedFront<S>) {
        let pivots = front.count;
        if pivots == 0 {
            return;
        }
        let shape = Shape::new(front.unknowns.len(), pivots);
        let (lower, upper) = front::triangles(front.kind, front.entries);
        let mut columns =
            |triangle, rows: &[u32]| Columns { address: self.store(triangle, pivots, shape), rows: rows.to_vec() };
        let lower = columns(lower, front.equations);
        let upper = upper.map(|upper| columns(upper, front.unknowns));
        self.nodes.push(Supernode { shape, pivots, lower, upper, middle: front.pivots.middle });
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
        let triangles = self.nodes.iter().flat_map(|node| [Some(&node.lower), node.upper.as_ref()]).flatten();
        self.tile_bytes() + triangles.map(|columns| size_of_val(&columns.rows[..])).sum::<usize>()
    }

    /// The entries of x that [`Supernodes::backward`] computes.
    pub fn solved(&self, pass: Pass) -> impl Iterator<Item = u32> {
        self.nodes.iter().flat_map(move |node| &node.backward_columns(pass).rows[..node.pivots]).copied()
    }

    /// Forward substitution. Returns z = B⁻¹ L⁻¹ x for the eliminated unknowns, front by front. In x, the later
    /// equations get the right-hand side of their Schur complement.
    pub fn forward(&self, x: &mut [Scalar], pass: Pass) -> Scratch {
        let width = pass.width;
        let z_len = self.nodes.iter().map(|node| node.pivot_len(width)).sum();
        let mut z = Scratch::stale(z_len);
        let mut start = 0;
        for node in &self.nodes {
            // z₁ = B⁻¹ L₁₁⁻¹ x₁ for the pivots, and x₂ ← x₂ − L₂₁ L₁₁⁻¹ x₁ for the others.
            let columns = node.forward_columns(pass);
            let (pivots, others) = columns.rows.split_at(node.pivots);
            let pivot_len = node.pivot_len(width);
            let mut local = Scratch::zeros(node.front_len(width));
            gather(x, pivots, &mut local, width);
            self.trapezoid(columns.address, node.shape).forward(&mut local, width);
            scatter_add(&local[pivot_len..], others, x, width);
            node.middle.apply(&mut local, width);
            z[start..start + pivot_len].copy_from_slice(&local[..pivot_len]);
            start += pivot_len;
        }
        z
    }

    /// Back substitution. Completes x, which holds the later unknowns, from the z of [`Supernodes::forward`].
    pub fn backward(&self, z: &[Scalar], x: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        let mut end = z.len();
        for node in self.nodes.iter().rev() {
            // x₁ = U₁₁⁻¹ (z₁ − U₁₂ x₂), where U is Lᴴ if the matrix is Hermitian.
            let columns = node.backward_columns(pass);
            let (pivots, others) = columns.rows.split_at(node.pivots);
            let pivot_len = node.pivot_len(width);
            let padding_start = pivot_len + others.len() * width;
            let mut local = Scratch::stale(node.front_len(width));
            local[..pivot_len].copy_from_slice(&z[end - pivot_len..end]);
            gather(x, others, &mut local[pivot_len..], width);
            local[padding_start..].fill(ZERO);
            self.trapezoid(columns.address, node.shape).backward(&mut local, width);
            scatter(&local, pivots, x, width);
            end -= pivot_len;
        }
    }
}
