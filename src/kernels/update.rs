//! The update of a front, in which a factorization spends most of its flops. Threads share a large one.

use super::dense::contiguous;
use super::{Field, Workers, room};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use std::ops::Range;

/// The most columns that one product takes. It is faer's own limit.
pub const DEPTH: usize = 512;
/// faer reads Bᴴ where it lies, a page for each column of B. With more columns than this, some strides make those
/// pages collide in the caches, and halve the speed.
const STRIDED_DEPTH: usize = 256;
/// From this order on, a compact copy of Bᴴ pays for itself.
const COPIED_ORDER: usize = 1500;
/// The rows that are transposed together: a cache line or more.
const STRIP: usize = 16;

/// Fewer flops than this are done sooner than a thread wakes.
const FEWEST_SHARED_FLOPS: usize = 10_000_000;

const FULL: BlockStructure = BlockStructure::Rectangular;
const LOWER: BlockStructure = BlockStructure::TriangularLower;

/// The lower triangle of C ← −A Aᴴ.
pub fn set_negated_lower<S: Field>(c: MatMut<S>, a: MatRef<S>) {
    triangular::matmul(c, LOWER, Accum::Replace, a, FULL, a.adjoint(), FULL, -S::UNIT, Par::Seq);
}

/// Runs `work` on strips of rows, one for each thread if that pays. Each row takes so many flops.
pub fn by_rows<S: Field>(matrix: MatMut<S>, flops_per_row: usize, workers: &Workers, work: impl Fn(MatMut<S>) + Sync) {
    let rows = matrix.nrows();
    by_strips(matrix, rows * flops_per_row, workers, |share| share * rows as f64, |_, strip| work(strip));
}

/// Runs `work(first row, strip)` on strips with equal shares of the flops. `rows_for` gives the rows above a share.
fn by_strips<S: Field>(
    mut matrix: MatMut<S>,
    flops: usize,
    workers: &Workers,
    rows_for: impl Fn(f64) -> f64,
    work: impl Fn(usize, MatMut<S>) + Sync,
) {
    let count = workers.count().min(flops / FEWEST_SHARED_FLOPS);
    if count <= 1 {
        return work(0, matrix);
    }
    let mut strips = Vec::with_capacity(count);
    for k in (0..count).rev() {
        let first = (rows_for(k as f64 / count as f64) as usize / STRIP * STRIP).min(matrix.nrows());
        let (above, strip) = matrix.split_at_row_mut(first);
        strips.push((first, strip));
        matrix = above;
    }
    workers.map_with(strips, || (), |(), (first, strip)| work(first, strip));
}

/// C ← C − A Bᴴ on and below the diagonal. C may be taller than wide.
pub fn subtract_trapezoid<S: Field>(c: MatMut<S>, a: MatRef<S>, b: MatRef<S>, workers: &Workers) {
    let width = c.ncols() as f64;
    let triangle = width * width / 2.0;
    let area = c.nrows() as f64 * width - triangle;
    let rows_for = |share: f64| {
        let above = share * area;
        if above <= triangle { (2.0 * above).sqrt() } else { width + (above - triangle) / width }
    };
    by_strips(c, 2 * area as usize * a.ncols(), workers, rows_for, |first, strip| {
        // A strip has a rectangle on the left, and then perhaps a triangle on top of another rectangle.
        let a = a.subrows(first, strip.nrows());
        let diagonal = first.min(strip.ncols())..(first + strip.nrows()).min(strip.ncols());
        let (left, right) = strip.get_mut(.., ..diagonal.end).split_at_col_mut(diagonal.start);
        let (top, bottom) = right.split_at_row_mut(diagonal.len());
        let (a_top, a_bottom) = a.split_at_row(diagonal.len());
        subtract_rectangle(left, a, b.get(..diagonal.start, ..));
        subtract_lower(top, a_top, b.get(diagonal.clone(), ..));
        subtract_rectangle(bottom, a_bottom, b.get(diagonal, ..));
    });
}

/// C ← C − A Bᴴ.
fn subtract_rectangle<S: Field>(mut c: MatMut<S>, a: MatRef<S>, b: MatRef<S>) {
    if c.nrows() == 0 || c.ncols() == 0 {
        return;
    }
    for panel in equal_panels(a.ncols(), STRIDED_DEPTH) {
        matmul(c.rb_mut(), Accum::Add, a.get(.., panel.clone()), b.get(.., panel).adjoint(), -S::UNIT, Par::Seq);
    }
}

/// The lower triangle of C ← C − A Bᴴ.
pub fn subtract_lower<S: Field>(c: MatMut<S>, a: MatRef<S>, b: MatRef<S>) {
    if c.nrows() >= COPIED_ORDER && a.ncols() > STRIDED_DEPTH {
        subtract_with_copies(c, a, b);
    } else {
        subtract_in_place(c, a, b);
    }
}

/// C ← C − Σ_p A_p B_pᴴ over panels p of columns, with each B_pᴴ read where it lies.
fn subtract_in_place<S: Field>(mut c: MatMut<S>, a: MatRef<S>, b: MatRef<S>) {
    for panel in equal_panels(a.ncols(), STRIDED_DEPTH) {
        let a_p = a.get(.., panel.clone());
        let b_p = b.get(.., panel);
        triangular::matmul(c.rb_mut(), LOWER, Accum::Add, a_p, FULL, b_p.adjoint(), FULL, -S::UNIT, Par::Seq);
    }
}

/// The same sum, with each B_pᴴ copied into a compact buffer first.
fn subtract_with_copies<S: Field>(mut c: MatMut<S>, a: MatRef<S>, b: MatRef<S>) {
    // The extra rows keep the stride from being a power of two.
    let mut buffer = room::zeros::<S>(DEPTH + STRIP, c.nrows());
    for panel in equal_panels(a.ncols(), DEPTH) {
        let a_p = a.get(.., panel.clone());
        let b_p = b.get(.., panel);
        let mut adjoint = buffer.get_mut(..b_p.ncols(), ..);
        copy_adjoint(b_p, adjoint.rb_mut());
        triangular::matmul(c.rb_mut(), LOWER, Accum::Add, a_p, FULL, adjoint.rb(), FULL, -S::UNIT, Par::Seq);
    }
}

/// Divides the columns into the fewest ranges that are no wider than `widest`, as evenly as can be.
pub fn equal_panels(columns: usize, widest: usize) -> impl Iterator<Item = Range<usize>> {
    let panels = columns.div_ceil(widest);
    (0..panels).map(move |p| p * columns / panels..(p + 1) * columns / panels)
}

/// `adjoint` ← `source`ᴴ, a strip of rows at a time.
fn copy_adjoint<S: Field>(source: MatRef<S>, mut adjoint: MatMut<S>) {
    for top in (0..source.nrows()).step_by(STRIP) {
        let bottom = source.nrows().min(top + STRIP);
        for k in 0..source.ncols() {
            let strip = &contiguous(source.col(k))[top..bottom];
            for (offset, value) in strip.iter().enumerate() {
                adjoint[(k, top + offset)] = value.conjugate();
            }
        }
    }
}
