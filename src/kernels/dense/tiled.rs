//! Whole triangles in tiles.

use super::short::ShortTiled;
use super::trapezoid::{Block, Shape, Trapezoid, lay_out};
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::tile::{HEIGHT, Tile, Triangle};
use crate::kernels::{Field, Lookahead, Pass, Scalar, Single};
use std::any::Any;

/// A lower triangular factor L, laid out for solves.
pub trait Triangular: Send + Sync {
    /// The rows of a vector padded to whole tiles.
    fn padded_rows(&self) -> usize;
    /// The bytes stored.
    fn bytes(&self) -> usize;
    /// Announces the arrays that a solve reads.
    fn announce(&self, lookahead: &mut Lookahead);
    /// x ← L⁻¹ x, whether or not the pass is adjoint.
    fn forward(&self, x: &mut [Scalar], pass: Pass);
    /// x ← L⁻ᴴ x, likewise.
    fn backward(&self, x: &mut [Scalar], pass: Pass);
    /// A copy in 16 bits, if it has 32.
    fn shortened(&self) -> Option<ShortTiled>;
}

/// A lower triangle that owns its tiles.
pub struct Tiled<S> {
    pub(super) shape: Shape,
    pub(super) tiles: Vec<Block<S>>,
}

impl<S: Field> Tiled<S> {
    /// The tiles below the diagonal come from `source`, and each diagonal tile from `diagonal(first row, rows)`.
    pub(super) fn new(source: Triangle<S>, diagonal: impl Fn(usize, usize) -> Block<S>) -> Self {
        let order = source.entries.nrows();
        let shape = Shape::new(order, order);
        let mut tiles = mapped_with_capacity(shape.tiles());
        lay_out(source, order, diagonal, &mut tiles);
        Self { shape, tiles }
    }

    /// A triangular factor, its diagonal tiles inverted.
    pub fn factor(source: Triangle<S>) -> Self {
        Self::new(source, |first, count| Tile(source.inverse_block(first, count)))
    }

    /// The triangle as a trapezoid with no rows below its pivots.
    #[inline(always)]
    pub fn view(&self) -> Trapezoid<'_, S> {
        Trapezoid { shape: self.shape, tiles: &self.tiles }
    }
}

impl<S: Field> Triangular for Tiled<S> {
    fn padded_rows(&self) -> usize {
        self.shape.rows * HEIGHT
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.tiles[..])
    }

    fn announce(&self, lookahead: &mut Lookahead) {
        lookahead.announce(&self.tiles);
    }

    fn forward(&self, x: &mut [Scalar], pass: Pass) {
        self.view().forward(x, pass.width);
    }

    fn backward(&self, x: &mut [Scalar], pass: Pass) {
        self.view().backward(x, pass.width);
    }

    fn shortened(&self) -> Option<ShortTiled> {
        // The downcast succeeds only if `S` is `Single`.
        let single: &Tiled<Single> = (self as &dyn Any).downcast_ref()?;
        Some(ShortTiled::new(single))
    }
}
