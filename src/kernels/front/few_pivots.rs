//! Cholesky's elimination of a few pivots from a front, in one pass over its tiles.
//!
//! Most fronts and blocks are so small that faer's three calls, to factor, solve and update, cost more than their
//! flops. This is left-looking block Cholesky (Golub and Van Loan 2013, section 4.2) on the tiles of `line_update`.
//!
//! The loops over a tile have fixed bounds, and skip what they do not need. They then unroll, and the tile stays in
//! registers.

use crate::kernels::cholesky::require_positive;
use crate::kernels::dense::Square;
use crate::kernels::line_update::{self, NARROW, Panel, Start, WIDE};
use crate::kernels::simd::{Isa, Level, per_line, with_isa};
use crate::kernels::{Breakdown, Field};

/// Whether this is the faster way to eliminate so many pivots from a front of this order.
pub fn suits<S>(order: usize, pivots: usize) -> bool {
    let factor_entries = pivots * order - pivots * pivots / 2;
    line_update::suits::<S>(factor_entries)
}

/// Eliminates the first `pivots` unknowns of a definite front, of which only the first `columns` are formed.
pub fn eliminate<S: Field>(front: &mut Square<S>, columns: usize, pivots: usize) -> Result<(), Breakdown> {
    with_isa!(isa => match isa.level() {
        Level::Avx512 => eliminate_by_panels::<_, S, WIDE>(isa, front, columns, pivots),
        _ => eliminate_by_panels::<_, S, NARROW>(isa, front, columns, pivots),
    })
}

/// [`eliminate`], `W` columns at a time.
#[inline(always)]
fn eliminate_by_panels<I: Isa, S: Field, const W: usize>(
    isa: I,
    front: &mut Square<S>,
    columns: usize,
    pivots: usize,
) -> Result<(), Breakdown> {
    let height = front.view().nrows().div_ceil(per_line::<S>());
    let stride = front.view().col_stride() as usize / per_line::<S>();
    let lines: &mut [I::Line] = bytemuck::cast_slice_mut(front.padded_mut());
    for first in (0..columns).step_by(W) {
        let (left, right) = lines.split_at_mut(first * stride);
        let factor = &left[..first.min(pivots) * stride];
        let mut panel: Panel<I, W> = Panel { isa, factor, lines: &mut right[..W * stride], stride, first };
        let diagonal = panel.diagonal::<S>();
        if first >= pivots {
            panel.update::<S>(diagonal..height, Start::Stored, |tile| tile);
            continue;
        }
        let [mut tile] = panel.updated::<S, 1>(diagonal, Start::Stored);
        let steps: Steps<S, W> = Steps::of_diagonal(&panel, &mut tile, W.min(pivots - first))?;
        panel.store(diagonal, tile);
        panel.update::<S>(
            diagonal + 1..height,
            Start::Stored,
            #[inline(always)]
            |tile| steps.take_all(isa, tile),
        );
    }
    Ok(())
}

/// What the elimination of a panel's first `count` columns does to each of its tiles.
struct Steps<S, const W: usize> {
    count: usize,
    /// 1 / √f_kk for each column k.
    inverse_roots: [S; W],
    /// f̄_jk / f_kk for each column k and each column j after it.
    multipliers: [[S; W]; W],
}

impl<S: Field, const W: usize> Steps<S, W> {
    /// Finds the steps by taking them in the panel's diagonal tile.
    #[inline(always)]
    fn of_diagonal<I: Isa>(panel: &Panel<I, W>, tile: &mut [I::Line; W], count: usize) -> Result<Self, Breakdown> {
        let mut steps = Self { count, inverse_roots: [S::NOUGHT; W], multipliers: [[S::NOUGHT; W]; W] };
        for k in 0..W {
            if k < count {
                let line = tile[k];
                let column = *panel.beside_diagonal::<S>(&line);
                let pivot = column[k].real_part();
                require_positive::<S>(pivot, panel.first + k)?;
                let inverse = S::UNIT / column[k];
                for j in 0..W {
                    steps.multipliers[k][j] = column[j].conjugate() * inverse;
                }
                steps.inverse_roots[k] = S::from_real(pivot.sqrt()) * inverse;
                steps.take(panel.isa, k, tile);
            }
        }
        Ok(steps)
    }

    /// A tile below the diagonal, after the same steps.
    #[inline(always)]
    fn take_all<I: Isa>(&self, isa: I, mut tile: [I::Line; W]) -> [I::Line; W] {
        for k in 0..W {
            if k < self.count {
                self.take(isa, k, &mut tile);
            }
        }
        tile
    }

    /// f_j ← f_j − f_k f̄_jk / f_kk in the columns j after k, and l_k = f_k / √f_kk. In this order, the next pivot need
    /// not wait for the root.
    #[inline(always)]
    fn take<I: Isa>(&self, isa: I, k: usize, tile: &mut [I::Line; W]) {
        for j in 0..W {
            if j > k {
                tile[j] = isa.minus_product::<S>(tile[j], tile[k], isa.spread(self.multipliers[k][j]));
            }
        }
        tile[k] = isa.product::<S>(tile[k], isa.spread(self.inverse_roots[k]));
    }
}
