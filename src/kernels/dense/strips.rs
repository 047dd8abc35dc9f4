//! The rows of a factor below some pivots, kept for solves: in strips that are dense or of low rank, and in tiles.

use super::rectangle::{subtract_adjoint_product, subtract_plain_product};
use super::short::append_rounded;
use super::trapezoid::{Block, lay_out_rows, tile_rows, tile_rows_mut};
use crate::kernels::field::{Short, Stored};
use crate::kernels::front::low_rank::SIDE;
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::simd::with_isa;
use crate::kernels::tile::{HEIGHT, Triangle};
use crate::kernels::vectors::by_width;
use crate::kernels::{Field, Pass, Scalar, Scratch, ZERO, flops};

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
    /// With the value that the integer 1 stands for in each column of tiles.
    Short(Vec<Block<Short>>, Vec<f32>),
}

/// A matrix A. The rows of each strip are padded to whole tiles, and so are the columns.
pub struct Strips<S> {
    shapes: Vec<Shape>,
    tiles: Tiles<S>,
}

impl<S: Field> Strips<S> {
    /// `is_short` asks for 16 bits in place of 32.
    pub fn new(strips: &[Strip<S>], is_short: bool) -> Self {
        let in_tiles =
            |factor: Triangle<S>| (factor.entries.nrows().div_ceil(HEIGHT), factor.entries.ncols().div_ceil(HEIGHT));
        let factors = strips.iter().flat_map(|strip| strip.y.into_iter().chain([strip.x]));
        let count = factors.clone().map(in_tiles).map(|(rows, columns)| rows * columns).sum();
        let tile_columns = factors.flat_map(|factor| {
            let columns = factor.entries.ncols();
            (0..columns).step_by(HEIGHT).map(move |left| (factor, left..columns.min(left + HEIGHT)))
        });
        let tiles = if is_short {
            let (mut tiles, mut units, mut column) = (mapped_with_capacity(count), Vec::new(), Vec::new());
            for (factor, columns) in tile_columns {
                column.clear();
                lay_out_rows(factor, 0..factor.entries.nrows(), columns, &mut column);
                units.push(with_isa!(_ => append_rounded(&column, &mut tiles)) as f32);
            }
            units.shrink_to_fit();
            Tiles::Short(tiles, units)
        } else {
            let mut tiles = mapped_with_capacity(count);
            tile_columns
                .for_each(|(factor, columns)| lay_out_rows(factor, 0..factor.entries.nrows(), columns, &mut tiles));
            Tiles::Whole(tiles)
        };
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
                Tiles::Short(tiles, units) => size_of_val(&tiles[..]) + size_of_val(&units[..]),
            }
    }

    /// `of_rows` ← `of_rows` − A `of_columns`, or for the adjoint `of_columns` ← `of_columns` − Aᴴ `of_rows`.
    pub fn subtract_product(&self, of_columns: &mut [Scalar], of_rows: &mut [Scalar], pass: Pass) {
        match &self.tiles {
            Tiles::Whole(tiles) => self.subtract_with(tiles, |_| 1.0, of_columns, of_rows, pass),
            Tiles::Short(tiles, units) => self.subtract_with(tiles, |j| units[j] as f64, of_columns, of_rows, pass),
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
        let mut between = Scratch::stale(SIDE * pass.width);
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
