//! The rows of a factor below some pivots, kept for solves: in strips that are dense or of low rank, and in tiles.

use super::rectangle::{subtract_adjoint_product, subtract_plain_product};
use super::short::append_rounded;
use super::trapezoid::{Block, lay_out_rows, tile_rows, tile_rows_mut};
use crate::kernels::field::{Short, Stored};
use crate::kernels::front::low_rank::WIDEST_SIDE;
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{HEIGHT, Triangle};
use crate::kernels::vectors::{add, by_width, inverses, scale_rows};
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO, flops};
use std::ops::Range;

/// 16 bits are used only if they change no row of the weighted matrix by more than this. Large multipliers do, and the
/// factor is sensitive just where it has them.
const LARGEST_ROUNDING: f64 = 1e-4;

/// Some rows as they are given: X Yᴴ, or X alone. The entries are those of the whole [`Triangle`].
#[derive(Clone, Copy)]
pub struct Strip<'a, S> {
    pub x: Triangle<'a, S>,
    pub y: Option<Triangle<'a, S>>,
}

/// The size of a strip's X, in tiles.
#[derive(Clone, Copy)]
struct Shape {
    rows: u32,
    columns: u16,
    has_y: bool,
}

/// For each strip in turn, the tiles of Y and then those of X.
enum Tiles<S> {
    Whole(Vec<Block<S>>),
    Short(ShortTiles),
}

/// Those of A W in fixed point, for a diagonal W.
struct ShortTiles {
    tiles: Vec<Block<Short>>,
    /// The value that the integer 1 stands for in each column of tiles.
    units: Vec<f32>,
    /// W⁻¹, or nothing if that is the identity.
    inverse_weights: Vec<f64>,
}

/// The rows and the columns of a factor, in tiles.
fn in_tiles<S>(factor: Triangle<S>) -> (usize, usize) {
    (factor.entries.nrows().div_ceil(HEIGHT), factor.entries.ncols().div_ceil(HEIGHT))
}

/// The columns in each column of a factor's tiles.
fn tile_columns<S>(factor: Triangle<S>) -> impl Iterator<Item = Range<usize>> {
    let columns = factor.entries.ncols();
    (0..columns).step_by(HEIGHT).map(move |left| left..columns.min(left + HEIGHT))
}

impl ShortTiles {
    /// So many tiles, unless they would be too coarse.
    fn new<S: Field>(strips: &[Strip<S>], count: usize, weights: &[f64]) -> Option<Self> {
        let is_weighted = weights.iter().any(|&weight| weight != 1.0);
        let mut padded: Vec<S> = weights.iter().map(|&weight| S::from_real(weight)).collect();
        padded.resize(weights.len().next_multiple_of(HEIGHT), S::UNIT);
        let (by_tile, _) = padded.as_chunks::<HEIGHT>();
        let (mut tiles, mut units, mut column) = (mapped_with_capacity(count), Vec::new(), Vec::<Block<S>>::new());
        // Appends a factor, with W on its rows or on its columns. Returns the mean square of the error in a row.
        let mut append = |factor: Triangle<S>, on_rows: bool, on_columns: bool| {
            let mut square = 0.0;
            for (j, columns) in tile_columns(factor).enumerate() {
                column.clear();
                lay_out_rows(factor, 0..factor.entries.nrows(), columns, &mut column);
                let unit = with_isa!(_ => {
                    for (i, tile) in column.iter_mut().enumerate().filter(|_| on_rows || on_columns) {
                        for c in 0..HEIGHT {
                            let factors = if on_rows { by_tile[i] } else { [by_tile[j][c]; HEIGHT] };
                            tile.0[c] = std::array::from_fn(|r| tile.0[c][r] * factors[r]);
                        }
                    }
                    append_rounded(&column, &mut tiles)
                });
                units.push(unit as f32);
                square += HEIGHT as f64 * unit * unit / 12.0;
            }
            square
        };
        for Strip { x, y } in strips {
            if let Some(y) = y {
                append(*y, is_weighted, false);
            }
            let is_fine = append(*x, false, is_weighted && y.is_none()).sqrt() <= LARGEST_ROUNDING;
            if !is_fine {
                return None;
            }
        }
        units.shrink_to_fit();
        let inverse_weights = if is_weighted { inverses(weights) } else { Vec::new() };
        Some(Self { tiles, units, inverse_weights })
    }
}

/// A matrix A. The rows of each strip are padded to whole tiles, and so are the columns.
pub struct Strips<S> {
    shapes: Vec<Shape>,
    tiles: Tiles<S>,
}

impl<S: Field> Strips<S> {
    /// With `weights` that balance the columns, 16 bits take the place of 32 if they will do.
    pub fn new(strips: &[Strip<S>], weights: Option<&[f64]>) -> Self {
        let factors = strips.iter().flat_map(|strip| strip.y.into_iter().chain([strip.x]));
        let count = factors.clone().map(in_tiles).map(|(rows, columns)| rows * columns).sum();
        let tiles = weights.and_then(|weights| ShortTiles::new(strips, count, weights)).map(Tiles::Short);
        let tiles = tiles.unwrap_or_else(|| {
            let mut tiles = mapped_with_capacity(count);
            for factor in factors {
                tile_columns(factor)
                    .for_each(|columns| lay_out_rows(factor, 0..factor.entries.nrows(), columns, &mut tiles));
            }
            Tiles::Whole(tiles)
        });
        let shape = |strip: &Strip<S>| {
            let (rows, columns) = in_tiles(strip.x);
            Shape { rows: rows as u32, columns: columns.try_into().expect("a narrow strip"), has_y: strip.y.is_some() }
        };
        Self { shapes: strips.iter().map(shape).collect(), tiles }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.shapes[..])
            + match &self.tiles {
                Tiles::Whole(tiles) => size_of_val(&tiles[..]),
                Tiles::Short(ShortTiles { tiles, units, inverse_weights }) => {
                    size_of_val(&tiles[..]) + size_of_val(&units[..]) + size_of_val(&inverse_weights[..])
                }
            }
    }

    /// `of_rows` ← `of_rows` − A `of_columns`, or for the adjoint `of_columns` ← `of_columns` − Aᴴ `of_rows`.
    pub fn subtract_product(&self, of_columns: &mut [Scalar], of_rows: &mut [Scalar], pass: Pass) {
        let ShortTiles { tiles, units, inverse_weights } = match &self.tiles {
            Tiles::Whole(tiles) => return self.subtract_with(tiles, |_| 1.0, of_columns, of_rows, pass),
            Tiles::Short(short) => short,
        };
        let unit = |j: usize| units[j] as f64;
        if pass.adjoint {
            let mut change = Scratch::zeros(of_columns.len());
            self.subtract_with(tiles, unit, &mut change, of_rows, pass);
            scale_rows(&mut change, inverse_weights, pass.width);
            add(of_columns, &change);
        } else {
            let mut unweighted = Scratch::copy_of(of_columns);
            scale_rows(&mut unweighted, inverse_weights, pass.width);
            self.subtract_with(tiles, unit, &mut unweighted, of_rows, pass);
        }
    }

    /// The same, where column j of all the tiles is multiplied by `unit(j)`.
    fn subtract_with<T: Stored>(
        &self,
        mut tiles: &[Block<T>],
        unit: impl Fn(usize) -> f64,
        of_columns: &mut [Scalar],
        of_rows: &mut [Scalar],
        pass: Pass,
    ) {
        flops::count_product(tiles.len() * HEIGHT * HEIGHT, pass.width);
        let mut between = Scratch::stale(WIDEST_SIDE * pass.width);
        by_width!(pass.width, K, isa => {
            let mut of_rows = tile_rows_mut::<K>(of_rows);
            let mut next_unit = 0;
            for shape in &self.shapes {
                let (height, rank) = (shape.rows as usize, shape.columns as usize);
                let rows = of_rows.split_off_mut(..height).expect("a row for each");
                let y_columns = if shape.has_y { rank } else { 0 };
                let y = tiles.split_off(..y_columns * of_columns.len() / (HEIGHT * K)).expect("the tiles of Y");
                let x = tiles.split_off(..height * rank).expect("the tiles of X");
                // Two products are subtracted, so one of them gets the other sign.
                let (y_unit, x_unit) = (|j| -unit(next_unit + j), |j| unit(next_unit + y_columns + j));
                let between = &mut between[..y_columns * HEIGHT * K];
                between.fill(ZERO);
                if pass.adjoint {
                    let target = if shape.has_y { &mut *between } else { &mut *of_columns };
                    subtract_adjoint_product(isa, x, x_unit, rows, tile_rows_mut::<K>(target));
                    subtract_plain_product(isa, y, y_unit, tile_rows::<K>(between), tile_rows_mut::<K>(of_columns));
                } else {
                    subtract_adjoint_product(isa, y, y_unit, tile_rows::<K>(of_columns), tile_rows_mut::<K>(between));
                    let source = if shape.has_y { &*between } else { &*of_columns };
                    subtract_plain_product(isa, x, x_unit, tile_rows::<K>(source), rows);
                }
                next_unit += y_columns + rank;
            }
        })
    }
}
