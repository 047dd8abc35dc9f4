//! The rows of a factor below some pivots, kept for solves: in strips that are dense or of low rank, and in tiles.
//!
//! The smaller a term of a compressed factor is, the fewer bits it needs (Amestoy and others 2023). So the strips that are
//! faint, and the last terms of those of low rank, are stored in 16 bits.

use super::rectangle::{subtract_adjoint_product, subtract_plain_product};
use super::short::{append_rounded, unit_of};
use super::trapezoid::{Block, lay_out_rows, tile_rows, tile_rows_mut};
use crate::kernels::field::{Short, Stored};
use crate::kernels::front::low_rank::WIDEST_SIDE;
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{HEIGHT, Triangle};
use crate::kernels::vectors::{add, by_width, inverses, scale_rows};
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO, flops, room};
use std::ops::Range;

/// Some rows as they are given: X Yᴴ, or X alone. The entries are those of the whole [`Triangle`].
#[derive(Clone, Copy)]
pub struct Strip<'a, S> {
    pub x: Triangle<'a, S>,
    pub y: Option<Triangle<'a, S>>,
}

/// Where 16 bits may take the place of 32: if they change no row of A W by more than the tolerance.
#[derive(Clone, Copy)]
pub struct Rounding<'a> {
    /// The diagonal of W.
    pub weights: &'a [f64],
    pub tolerance: f64,
}

/// The place and the size of a strip, in tiles.
#[derive(Clone, Copy)]
struct Shape {
    top: u32,
    /// The rows of X, and its columns.
    height: u32,
    columns: u16,
    /// The rows of Y, or zero.
    y_height: u16,
}

impl Shape {
    fn tiles(self) -> usize {
        (self.height as usize + self.y_height as usize) * self.columns as usize
    }
}

/// A sum of strips whose entries have one type.
struct Sum<T> {
    shapes: Vec<Shape>,
    /// For each strip in turn, the tiles of Y and then those of X, by columns.
    tiles: Vec<Block<T>>,
}

/// A matrix A, as A W = `whole` + `short`. The rows of each strip are padded to whole tiles, and so are the columns.
pub struct Strips<S> {
    whole: Sum<S>,
    short: Sum<Short>,
    /// The value that the integer 1 stands for in each column of the short tiles.
    units: Vec<f32>,
    /// W⁻¹, or nothing if that is the identity.
    inverse_weights: Vec<f64>,
}

impl<S: Field> Strips<S> {
    pub fn new(strips: &[Strip<S>], rounding: Option<Rounding>) -> Self {
        let Some(Rounding { weights, tolerance }) = rounding else {
            let (whole, short) = (Sum::of(strips, mapped_with_capacity), Sum::with_room_for(&[]));
            return Self { whole, short, units: Vec::new(), inverse_weights: Vec::new() };
        };
        let mut all = Sum::of(strips, room::with_capacity);
        let is_weighted = weights.iter().any(|&weight| weight != 1.0);
        if is_weighted {
            all.scale_columns(weights);
        }
        let inverse_weights = if is_weighted { inverses(weights) } else { Vec::new() };
        Self { inverse_weights, ..Self::rounded(&all, tolerance) }
    }

    /// Divides each strip into its leading terms and those that 16 bits will do for.
    fn rounded(all: &Sum<S>, tolerance: f64) -> Self {
        let (mut leading, mut trailing) = (Vec::new(), Vec::new());
        for (shape, _, x) in all.strips() {
            let columns = columns_to_keep(shape, x, tolerance);
            leading.push(Shape { columns, ..shape });
            trailing.push(Shape { columns: shape.columns - columns, ..shape });
        }
        let (mut whole, mut short, mut units) =
            (Sum::with_room_for(&leading), Sum::with_room_for(&trailing), Vec::new());
        with_isa!(_ => for ((shape, y, x), kept) in all.strips().zip(&leading) {
            for (factor, height) in [(y, shape.y_height as usize), (x, shape.height as usize)] {
                let (in_whole, in_short) = factor.split_at(height * kept.columns as usize);
                whole.tiles.extend_from_slice(in_whole);
                for column in in_short.chunks(height.max(1)) {
                    units.push(append_rounded(column, &mut short.tiles) as f32);
                }
            }
        });
        units.shrink_to_fit();
        Self { whole, short, units, inverse_weights: Vec::new() }
    }

    pub fn bytes(&self) -> usize {
        self.whole.bytes() + self.short.bytes() + size_of_val(&self.units[..]) + size_of_val(&self.inverse_weights[..])
    }

    /// `of_rows` ← `of_rows` − A `of_columns`, or for the adjoint `of_columns` ← `of_columns` − Aᴴ `of_rows`.
    pub fn subtract_product(&self, of_columns: &mut [Scalar], of_rows: &mut [Scalar], pass: Pass) {
        let mut with_weighted = |of_columns: &mut [Scalar]| {
            self.whole.subtract_product(|_| 1.0, of_columns, of_rows, pass);
            self.short.subtract_product(|j| self.units[j] as f64, of_columns, of_rows, pass);
        };
        if self.inverse_weights.is_empty() {
            with_weighted(of_columns);
        } else if pass.adjoint {
            let mut change = Scratch::zeros(of_columns.len());
            with_weighted(&mut change);
            scale_rows(&mut change, &self.inverse_weights, pass.width);
            add(of_columns, &change);
        } else {
            let mut unweighted = Scratch::copy_of(of_columns);
            scale_rows(&mut unweighted, &self.inverse_weights, pass.width);
            with_weighted(&mut unweighted);
        }
    }
}

/// How many leading columns of the tiles of X must keep their 32 bits. Without Y, they are all or none.
fn columns_to_keep<S: Field>(shape: Shape, x: &[Block<S>], tolerance: f64) -> u16 {
    let mut error_square = 0.0;
    for (j, column) in x.chunks(shape.height as usize).enumerate().rev() {
        // Rounding to a multiple of u has the mean square error u² / 12.
        error_square += HEIGHT as f64 * with_isa!(_ => unit_of(column)).powi(2) / 12.0;
        if error_square > tolerance * tolerance {
            return if shape.y_height > 0 { j as u16 + 1 } else { shape.columns };
        }
    }
    0
}

/// The columns in each column of a factor's tiles.
fn tile_columns<S>(factor: Triangle<S>) -> impl Iterator<Item = Range<usize>> {
    let columns = factor.entries.ncols();
    (0..columns).step_by(HEIGHT).map(move |left| left..columns.min(left + HEIGHT))
}

impl<S: Field> Sum<S> {
    /// Strips that lie one below another.
    fn of(strips: &[Strip<S>], allocate: fn(usize) -> Vec<Block<S>>) -> Self {
        let in_tiles = |count: usize| count.div_ceil(HEIGHT);
        let narrow = |count: usize| u16::try_from(in_tiles(count)).expect("a narrow strip");
        let (mut shapes, mut top) = (Vec::with_capacity(strips.len()), 0);
        for Strip { x, y } in strips {
            let (height, columns) = (in_tiles(x.entries.nrows()) as u32, narrow(x.entries.ncols()));
            shapes.push(Shape { top, height, columns, y_height: y.map_or(0, |y| narrow(y.entries.nrows())) });
            top += height;
        }
        shapes.retain(|shape| shape.tiles() > 0);
        let mut tiles = allocate(shapes.iter().map(|shape| shape.tiles()).sum());
        for factor in strips.iter().flat_map(|strip| strip.y.into_iter().chain([strip.x])) {
            for columns in tile_columns(factor) {
                lay_out_rows(factor, 0..factor.entries.nrows(), columns, &mut tiles);
            }
        }
        Self { shapes, tiles }
    }

    /// A ← A W, which is Y ← W Y where there is a Y.
    fn scale_columns(&mut self, weights: &[f64]) {
        let mut padded: Vec<S> = weights.iter().map(|&weight| S::from_real(weight)).collect();
        padded.resize(weights.len().next_multiple_of(HEIGHT), S::UNIT);
        let (by_tile, _) = padded.as_chunks::<HEIGHT>();
        let mut later = &mut self.tiles[..];
        with_isa!(_ => for shape in &self.shapes {
            let tiles = later.split_off_mut(..shape.tiles()).expect("the strip's tiles");
            let has_y = shape.y_height > 0;
            let height = if has_y { shape.y_height as usize } else { shape.height as usize };
            for (j, column) in tiles.chunks_mut(height).take(shape.columns as usize).enumerate() {
                for (i, tile) in column.iter_mut().enumerate() {
                    for c in 0..HEIGHT {
                        let factors = if has_y { by_tile[i] } else { [by_tile[j][c]; HEIGHT] };
                        tile.0[c] = std::array::from_fn(|r| tile.0[c][r] * factors[r]);
                    }
                }
            }
        })
    }
}

impl<T: Stored> Sum<T> {
    /// The shapes that are not empty, with their tiles yet to be appended.
    fn with_room_for(shapes: &[Shape]) -> Self {
        let mut shapes: Vec<Shape> = shapes.iter().copied().filter(|shape| shape.tiles() > 0).collect();
        shapes.shrink_to_fit();
        Self { tiles: mapped_with_capacity(shapes.iter().map(|shape| shape.tiles()).sum()), shapes }
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.shapes[..]) + size_of_val(&self.tiles[..])
    }

    /// Each shape, with the tiles of its Y and of its X.
    #[inline(always)]
    fn strips(&self) -> impl Iterator<Item = (Shape, &[Block<T>], &[Block<T>])> {
        let mut later = &self.tiles[..];
        self.shapes.iter().map(move |&shape| {
            let tiles = later.split_off(..shape.tiles()).expect("the strip's tiles");
            let (y, x) = tiles.split_at(shape.y_height as usize * shape.columns as usize);
            (shape, y, x)
        })
    }

    /// As [`Strips::subtract_product`], where column j of all the tiles is multiplied by `unit(j)`.
    fn subtract_product(
        &self,
        unit: impl Fn(usize) -> f64,
        of_columns: &mut [Scalar],
        of_rows: &mut [Scalar],
        pass: Pass,
    ) {
        if self.tiles.is_empty() {
            return;
        }
        flops::count_product(self.tiles.len() * HEIGHT * HEIGHT, pass.width);
        let mut between = Scratch::stale(WIDEST_SIDE * pass.width);
        by_width!(pass.width, K, isa => {
            let mut next_unit = 0;
            for (shape, y, x) in self.strips() {
                let rows = &mut tile_rows_mut::<K>(of_rows)[shape.top as usize..][..shape.height as usize];
                let has_y = shape.y_height > 0;
                let y_columns = if has_y { shape.columns as usize } else { 0 };
                // Two products are subtracted, so one of them gets the other sign.
                let (y_unit, x_unit) = (|j| -unit(next_unit + j), |j| unit(next_unit + y_columns + j));
                let between = &mut between[..y_columns * HEIGHT * K];
                between.fill(ZERO);
                if pass.adjoint {
                    let target = if has_y { &mut *between } else { &mut *of_columns };
                    subtract_adjoint_product(isa, x, x_unit, rows, tile_rows_mut::<K>(target));
                    subtract_plain_product(isa, y, y_unit, tile_rows::<K>(between), tile_rows_mut::<K>(of_columns));
                } else {
                    subtract_adjoint_product(isa, y, y_unit, tile_rows::<K>(of_columns), tile_rows_mut::<K>(between));
                    let source = if has_y { &*between } else { &*of_columns };
                    subtract_plain_product(isa, x, x_unit, tile_rows::<K>(source), rows);
                }
                next_unit += y_columns + shape.columns as usize;
            }
        })
    }
}
