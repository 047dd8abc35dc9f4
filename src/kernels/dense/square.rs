//! The workspace in which dense blocks are assembled and factored.

use super::first_row;
use crate::kernels::pages::mapped_with_capacity;
use crate::kernels::room;
use crate::kernels::scratch::CACHE_LINE;
use crate::kernels::simd::{LANES, per_line};
use crate::kernels::{Field, Kind};
use faer::{MatMut, MatRef};
use std::ops::Range;

/// Spare entries, so that the matrix can start on a cache line whatever the size of an entry.
const ALIGNMENT_SLACK: usize = CACHE_LINE;
/// A new buffer holds an order that is larger by one part in so many, since the next block may be a little larger.
const GROWTH_PARTS: usize = 8;
/// Where memory is limited, it does so only up to this order.
const LARGEST_TO_GROW: usize = 512;
/// Columns of up to ten cache lines are cleared together in one call, with the triangle that is not used.
const SHORT_COLUMN_BYTES: usize = 640;
/// A matrix of up to this order mostly lies in pages that are mapped already.
const SHORT_ORDER: usize = 256;
/// The usual size of a page.
const PAGE: usize = 4096;

/// Storage for a square matrix, kept from one block to the next so that its pages stay mapped and cached.
#[derive(Default)]
pub struct Square<S> {
    values: Vec<S>,
    /// Where entry (0, 0) lies in `values`.
    start: usize,
    order: usize,
    /// The number of columns that it holds. They are all, unless it was made by [`Square::with_columns`].
    columns: usize,
    /// The distance between columns: the leading dimension.
    stride: usize,
    /// Columns lie as far apart as for this order, at least.
    widest: usize,
    /// The bytes of the buffer that have been claimed for writing.
    claimed: usize,
}

impl<S: Field> Square<S> {
    /// Zeros in the leading columns of a matrix of this order, with no room for the others.
    pub fn with_columns(order: usize, columns: usize) -> Self {
        let stride = Self::stride(order);
        let len = stride * columns.next_multiple_of(LANES) + per_line::<S>();
        let mut values = if order > SHORT_ORDER { mapped_with_capacity(len) } else { room::with_capacity(len) };
        values.resize(len, S::NOUGHT);
        let start = values.as_ptr().align_offset(CACHE_LINE).min(per_line::<S>());
        Self { values, start, order, columns, stride, widest: 0, claimed: 0 }
    }

    /// Whether a matrix of this order fits without allocating.
    pub fn fits(&self, order: usize) -> bool {
        Self::entries_for(order) <= self.values.len()
    }

    /// The entries allocated.
    pub fn capacity(&self) -> usize {
        self.values.len()
    }

    /// Columns start on cache lines, an odd number of them apart so that a row does not crowd one cache set.
    pub fn stride(order: usize) -> usize {
        let line = per_line::<S>();
        let odd_lines = order.div_ceil(line) | 1;
        odd_lines * line
    }

    /// The entries that a matrix of this order needs, with its columns padded to whole tiles.
    fn entries_for(order: usize) -> usize {
        Self::stride(order) * order.next_multiple_of(LANES) + ALIGNMENT_SLACK
    }

    /// Keeps the columns of all matrices up to this order in the same places. Triangles then share their pages, and
    /// the other half of the buffer is never mapped.
    pub fn keep_columns_apart(&mut self, order: usize) {
        self.widest = self.widest.max(order);
    }

    /// Makes it a zero matrix; of a Hermitian one, only the lower triangle is cleared.
    pub fn clear(&mut self, kind: Kind, order: usize) {
        self.clear_columns(kind, order, order);
    }

    /// [`Square::clear`] for the first `columns`, and for the rest of the tiles that they reach. The others hold
    /// anything.
    pub fn clear_columns(&mut self, kind: Kind, order: usize, columns: usize) {
        let widest = order.max(self.widest);
        (self.order, self.columns) = (order, order);
        self.stride = Self::stride(widest);
        if !self.fits(widest) {
            // The old buffer is freed before the new one is allocated.
            self.values = Vec::new();
            self.claimed = 0;
            let growth = if room::is_watched() && widest > LARGEST_TO_GROW { 0 } else { widest / GROWTH_PARTS };
            self.values = room::unwritten_zeros(Self::entries_for(widest + growth));
        }
        self.claim_pages(kind, order);
        self.start = self.values.as_ptr().align_offset(CACHE_LINE).min(ALIGNMENT_SLACK);
        // A new buffer is cleared too. A page that is read before it is written would fault twice.
        self.clear_tiles(kind, columns);
    }

    /// Claims the pages that a matrix of this order is the first to write to. A column shares those at its ends with
    /// entries that are not used.
    fn claim_pages(&mut self, kind: Kind, order: usize) {
        let mean_height = if kind.is_hermitian() { order / 2 } else { order };
        let bytes = order * (mean_height * size_of::<S>() + PAGE).min(self.stride * size_of::<S>());
        if bytes > self.claimed {
            room::claim_in_part(0, bytes - self.claimed);
            self.claimed = bytes;
        }
    }

    /// Clears whole cache lines of the first `columns`, which are rounded up to whole tiles.
    fn clear_tiles(&mut self, kind: Kind, columns: usize) {
        let line = per_line::<S>();
        let bottom = self.order.next_multiple_of(line);
        let stride = self.stride;
        let cleared = &mut self.padded_mut()[..stride * columns.next_multiple_of(LANES)];
        if stride * size_of::<S>() <= SHORT_COLUMN_BYTES {
            cleared.fill(S::NOUGHT);
            return;
        }
        for (j, column) in cleared.chunks_exact_mut(stride).enumerate() {
            let top = first_row(kind, j) / line * line;
            column[top.min(bottom)..bottom].fill(S::NOUGHT);
        }
    }

    /// All entries, by columns. Rows and columns are padded.
    #[inline(always)]
    pub fn padded_mut(&mut self) -> &mut [S] {
        &mut self.values[self.start..][..self.stride * self.columns.next_multiple_of(LANES)]
    }

    /// Column `j`, padded to whole cache lines.
    #[inline(always)]
    pub fn padded_column_mut(&mut self, j: usize) -> &mut [S] {
        &mut self.values[self.start + j * self.stride..][..self.stride]
    }

    /// Column `j`.
    #[inline(always)]
    pub fn column(&self, j: usize) -> &[S] {
        &self.values[self.start + j * self.stride..][..self.order]
    }

    /// Column `j`, for writing.
    #[inline(always)]
    pub fn column_mut(&mut self, j: usize) -> &mut [S] {
        &mut self.values[self.start + j * self.stride..][..self.order]
    }

    /// Several distinct columns.
    #[inline(always)]
    pub fn columns_mut<const N: usize>(&mut self, columns: [usize; N]) -> [&mut [S]; N] {
        let spans = columns.map(|j| self.span(j));
        self.values.get_disjoint_mut(spans).expect("distinct columns")
    }

    /// Where column `j` lies in the buffer.
    #[inline(always)]
    fn span(&self, j: usize) -> Range<usize> {
        let first = self.start + j * self.stride;
        first..first + self.order
    }

    /// Adds to entry (i, j), or to its mirror image if that is the one stored.
    #[inline(always)]
    pub fn add(&mut self, kind: Kind, i: usize, j: usize, value: S) {
        if i < j && kind.is_hermitian() {
            self.column_mut(i)[j] += value.conjugate();
        } else {
            self.column_mut(j)[i] += value;
        }
    }

    /// The matrix, for faer.
    pub fn view(&self) -> MatRef<'_, S> {
        MatRef::from_column_major_slice_with_stride(&self.values[self.start..], self.order, self.columns, self.stride)
    }

    /// [`Square::view`], for writing.
    pub fn view_mut(&mut self) -> MatMut<'_, S> {
        let whole = &mut self.values[self.start..][..self.stride * self.columns];
        MatMut::from_column_major_slice_mut(whole, self.stride, self.columns).subrows_mut(0, self.order)
    }
}
