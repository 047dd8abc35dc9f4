//! The update C ← C − L Lᴴ of a small Hermitian matrix, with a tile of one cache line by `W` columns in registers.
//!
//! faer's tiles are up to six lines high, so on a small triangle it computes much above the diagonal. The tiles here also
//! write there, and to the padding of the columns, but by less than a line.

use super::dense::Square;
use super::room;
use super::simd::line::{CacheLine, entries};
use super::simd::{Isa, LANES, Level, per_line, with_isa};
use super::{Field, flops, update};
use bytemuck::Zeroable;
use faer::MatRef;
use std::marker::PhantomData;
use std::ops::Range;

/// The columns of a tile under AVX-512, and under AVX2 and NEON, whose registers hold a quarter as much.
pub const WIDE: usize = LANES;
pub const NARROW: usize = LANES / 2;

/// Each panel of C reads all of L. Up to so many bytes of L, that beats faer's products, which are blocked for the cache.
const MOST_BYTES_AVX512: usize = 2000 << 10;
const MOST_BYTES_AVX2: usize = 400 << 10;

/// Whether these tiles are the faster way for an L with so many entries.
pub fn suits<S>(entries: usize) -> bool {
    let bytes = entries * size_of::<S>();
    match Level::in_use() {
        // A line holds too few complex numbers for a tile's diagonal block.
        _ if cfg!(petsc_complex) => false,
        Level::Avx512 => bytes <= MOST_BYTES_AVX512,
        Level::Avx2 | Level::Neon => bytes <= MOST_BYTES_AVX2,
        Level::Portable => false,
    }
}

/// `W` columns of C, with the L that updates them. Rows are counted in lines.
pub struct Panel<'a, I: Isa, const W: usize> {
    pub isa: I,
    /// The columns of L.
    pub factor: &'a [I::Line],
    pub lines: &'a mut [I::Line],
    /// The lines in a column, of C and of L.
    pub stride: usize,
    /// The number of its first column.
    pub first: usize,
}

impl<I: Isa, const W: usize> Panel<'_, I, W> {
    /// The row of the tile that holds its diagonal block.
    #[inline(always)]
    pub fn diagonal<S>(&self) -> usize {
        self.first / per_line::<S>()
    }

    /// Of a line in that row, the entries in the rows of the diagonal block.
    #[inline(always)]
    pub fn beside_diagonal<'s, S: Field>(&self, line: &'s I::Line) -> &'s [S; W] {
        let (parts, _) = entries::<S>(line).as_chunks::<W>();
        &parts[self.first / W % parts.len()]
    }

    #[inline(always)]
    pub fn store(&mut self, row: usize, tile: [I::Line; W]) {
        for c in 0..W {
            self.lines[c * self.stride + row] = tile[c];
        }
    }

    /// C_ij − Σ_k L_ik L_jkᴴ, for the `N` tiles i from `row` on.
    #[inline(always)]
    pub fn updated<S: Field, const N: usize>(&self, row: usize, start: Start) -> [[I::Line; W]; N] {
        let isa = self.isa;
        let mut tiles = [[isa.spread(S::NOUGHT); W]; N];
        for column in self.factor.chunks_exact(self.stride) {
            let l_j = self.beside_diagonal::<S>(&column[self.diagonal::<S>()]);
            let l_i = &column[row..][..N];
            for c in 0..W {
                let l_jc = isa.spread(l_j[c].conjugate());
                for n in 0..N {
                    tiles[n][c] = isa.minus_product::<S>(tiles[n][c], l_i[n], l_jc);
                }
            }
        }
        // C comes last, or each small term would be rounded to the size of its diagonal.
        if start == Start::Stored {
            let minus_one = isa.spread(-S::UNIT);
            for c in 0..W {
                for n in 0..N {
                    tiles[n][c] = isa.minus_product::<S>(tiles[n][c], self.lines[c * self.stride + row + n], minus_one);
                }
            }
        }
        tiles
    }

    /// Updates the tiles in the `rows`, and stores what `finish` makes of each.
    #[inline(always)]
    pub fn update<S: Field>(
        &mut self,
        rows: Range<usize>,
        start: Start,
        finish: impl Fn([I::Line; W]) -> [I::Line; W],
    ) {
        // Two tiles at a time share the loads of L's row. Only AVX-512 has the registers for that.
        let mut row = rows.start;
        while row + 2 <= rows.end && self.isa.level() == Level::Avx512 {
            let [upper, lower] = self.updated::<S, 2>(row, start);
            self.store(row, finish(upper));
            self.store(row + 1, finish(lower));
            row += 2;
        }
        for row in row..rows.end {
            let [tile] = self.updated::<S, 1>(row, start);
            self.store(row, finish(tile));
        }
    }
}

/// What C is taken to be before the update.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Start {
    Stored,
    Zero,
}

/// The storage of an L. Its columns lie as those of a [`Square`] with as many rows do.
#[derive(Default)]
pub struct Columns<S> {
    lines: Vec<CacheLine>,
    rows: usize,
    count: usize,
    numbers: PhantomData<S>,
}

impl<S: Field> Columns<S> {
    /// Makes room for `count` columns, which hold anything.
    pub fn reshape(&mut self, rows: usize, count: usize) {
        self.rows = rows;
        self.count = count;
        let lines = self.stride() / per_line::<S>() * count;
        if self.lines.len() < lines {
            let more = lines - self.lines.len();
            room::reserve(&mut self.lines, more);
            self.lines.resize(lines, CacheLine::zeroed());
        }
    }

    /// Column `k`, for writing.
    #[inline(always)]
    pub fn column_mut(&mut self, k: usize) -> &mut [S] {
        let first = k * self.stride();
        &mut bytemuck::cast_slice_mut(&mut self.lines)[first..][..self.rows]
    }

    #[inline(always)]
    fn stride(&self) -> usize {
        Square::<S>::stride(self.rows)
    }

    /// All entries, by columns, with their padding.
    #[inline(always)]
    fn padded(&self) -> &[S] {
        &bytemuck::cast_slice(&self.lines)[..self.stride() * self.count]
    }
}

/// The lower triangle of C ← C − L Lᴴ. A large L goes to faer.
pub fn subtract_lower<S: Field>(c: &mut Square<S>, start: Start, l: &Columns<S>) {
    flops::count(l.rows.pow(2) * l.count);
    if suits::<S>(l.rows * l.count) {
        return with_isa!(isa => match isa.level() {
            Level::Avx512 => subtract_by_panels::<_, S, WIDE>(isa, c, start, l),
            _ => subtract_by_panels::<_, S, NARROW>(isa, c, start, l),
        });
    }
    let l = MatRef::from_column_major_slice_with_stride(l.padded(), l.rows, l.count, l.stride());
    match start {
        Start::Stored => update::subtract_lower(c.view_mut(), l, l),
        Start::Zero => update::set_negated_lower(c.view_mut(), l),
    }
}

/// [`subtract_lower`], `W` columns at a time.
#[inline(always)]
fn subtract_by_panels<I: Isa, S: Field, const W: usize>(isa: I, c: &mut Square<S>, start: Start, l: &Columns<S>) {
    assert_eq!(c.view().col_stride() as usize, l.stride());
    let order = c.view().nrows();
    let height = order.div_ceil(per_line::<S>());
    let stride = l.stride() / per_line::<S>();
    let factor: &[I::Line] = bytemuck::cast_slice(l.padded());
    let lines: &mut [I::Line] = bytemuck::cast_slice_mut(c.padded_mut());
    for first in (0..order).step_by(W) {
        let lines = &mut lines[first * stride..][..W * stride];
        let mut panel: Panel<I, W> = Panel { isa, factor, lines, stride, first };
        panel.update::<S>(panel.diagonal::<S>()..height, start, |tile| tile);
    }
}
