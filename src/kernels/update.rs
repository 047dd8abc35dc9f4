//! The update of a Hermitian front, in which a factorization spends most of its flops.

use super::Field;
use super::dense::contiguous;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

/// The most columns that one product takes. It is faer's own limit.
pub const DEPTH: usize = 512;
/// faer reads Bᴴ where it lies, a page for each column of B. With more columns than this, some strides make those
/// pages collide in the caches, and halve the speed.
const STRIDED_DEPTH: usize = 256;
/// From this order on, a compact copy of Bᴴ pays for itself.
const COPIED_ORDER: usize = 1500;
/// The rows that are transposed together: a cache line or more.
const STRIP: usize = 16;

/// The lower triangle of C ← −A Aᴴ.
pub fn set_negated_lower<S: Field>(c: MatMut<S>, a: MatRef<S>) {
    let full = BlockStructure::Rectangular;
    let lower = BlockStructure::TriangularLower;
    triangular::matmul(c, lower, Accum::Replace, a, full, a.adjoint(), full, -S::UNIT, Par::Seq);
}

/// The lower triangle of C ← C − A Bᴴ.
pub fn subtract_lower<S: Field>(mut c: MatMut<S>, a: MatRef<S>, b: MatRef<S>) {
    let depth = a.ncols();
    let is_copied = c.nrows() >= COPIED_ORDER && depth > STRIDED_DEPTH;
    let panels = depth.div_ceil(if is_copied { DEPTH } else { STRIDED_DEPTH });
    let mut room = is_copied.then(|| Mat::<S>::zeros(DEPTH + STRIP, c.nrows()));
    for panel in 0..panels {
        let columns = panel * depth / panels..(panel + 1) * depth / panels;
        let a = a.get(.., columns.clone());
        let b = b.get(.., columns);
        let (lower, full) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        if let Some(room) = &mut room {
            let mut adjoint = room.get_mut(..b.ncols(), ..);
            copy_adjoint(b, adjoint.rb_mut());
            triangular::matmul(c.rb_mut(), lower, Accum::Add, a, full, adjoint.rb(), full, -S::UNIT, Par::Seq);
        } else {
            triangular::matmul(c.rb_mut(), lower, Accum::Add, a, full, b.adjoint(), full, -S::UNIT, Par::Seq);
        }
    }
}

fn copy_adjoint<S: Field>(source: MatRef<S>, mut adjoint: MatMut<S>) {
    for top in (0..source.nrows()).step_by(STRIP) {
        let rows = top..source.nrows().min(top + STRIP);
        for k in 0..source.ncols() {
            for (i, value) in rows.clone().zip(&contiguous(source.col(k))[rows.clone()]) {
                adjoint[(k, i)] = value.conjugate();
            }
        }
    }
}
