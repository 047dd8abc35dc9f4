//! The update of a Hermitian front, in which a factorization spends most of its flops.

use super::Field;
use super::dense::contiguous;
use super::room;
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

const FULL: BlockStructure = BlockStructure::Rectangular;
const LOWER: BlockStructure = BlockStructure::TriangularLower;

/// The lower triangle of C ← −A Aᴴ.
pub fn set_negated_lower<S: Field>(c: MatMut<S>, a: MatRef<S>) {
    triangular::matmul(c, LOWER, Accum::Replace, a, FULL, a.adjoint(), FULL, -S::UNIT, Par::Seq);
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
fn equal_panels(columns: usize, widest: usize) -> impl Iterator<Item = Range<usize>> {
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
