//! Cholesky's elimination of a few pivots from a front, in one pass over its tiles.
//!
//! Most fronts of a subdomain are so small that faer's three calls, to factor, solve and update, cost more than their
//! flops. This is left-looking block Cholesky (Golub and Van Loan 2013, section 4.2), with a tile of 8 rows and `W`
//! columns in registers. It also writes to the padding of the columns, and above the diagonal within the tiles on it.
//!
//! The loops over a tile have fixed bounds, and skip what they do not need. They then unroll, and the tile stays in
//! registers.

use crate::kernels::cholesky::require_positive;
use crate::kernels::dense::Square;
use crate::kernels::simd::{Isa, LANES, Level, with_isa};
use crate::kernels::{Breakdown, Field, Scalar, ZERO};

/// Fronts with more pivots go to faer, whose products are blocked for the cache. Limits of 64 to 300 time alike.
const MOST_PIVOTS: usize = 160;
/// The columns of a tile under AVX2, whose registers hold a quarter of what those of AVX-512 do.
const NARROW: usize = LANES / 2;

/// `LANES` rows of one column.
type Strip = [Scalar; LANES];
/// The columns of a tile.
type Registers<I, const W: usize> = [<I as Isa>::Register; W];

/// Whether this is the faster way to eliminate so many pivots.
pub fn suits<S: Field>(pivots: usize) -> bool {
    size_of::<S>() == size_of::<Scalar>() && pivots <= MOST_PIVOTS && Level::in_use() != Level::Portable
}

/// Eliminates the first `pivots` unknowns of a definite front of scalars, of which only the first `columns` are formed.
pub fn eliminate<S: Field>(front: &mut Square<S>, columns: usize, pivots: usize) -> Result<(), Breakdown> {
    with_isa!(isa => match isa.level() {
        Level::Avx512 => eliminate_by_panels::<S, LANES>(isa, front, columns, pivots),
        _ => eliminate_by_panels::<S, NARROW>(isa, front, columns, pivots),
    })
}

/// [`eliminate`], `W` columns at a time.
#[inline(always)]
fn eliminate_by_panels<S: Field, const W: usize>(
    isa: impl Isa,
    front: &mut Square<S>,
    columns: usize,
    pivots: usize,
) -> Result<(), Breakdown> {
    let height = front.view().nrows().div_ceil(LANES);
    let stride = front.view().col_stride() as usize / LANES;
    let strips: &mut [Strip] = bytemuck::cast_slice_mut(front.padded_mut());
    for first in (0..columns).step_by(W) {
        let (left, right) = strips.split_at_mut(first * stride);
        let mut panel: Panel<W> = Panel {
            factor: &left[..first.min(pivots) * stride],
            strips: &mut right[..W * stride],
            stride,
            number: first / W,
            pivots: pivots.saturating_sub(first).min(W),
        };
        panel.eliminate(isa, height)?;
    }
    Ok(())
}

/// `W` columns of a front. Rows are counted in tiles.
struct Panel<'a, const W: usize> {
    /// The columns of L to its left.
    factor: &'a [Strip],
    strips: &'a mut [Strip],
    /// The strips in a column.
    stride: usize,
    /// The number of panels to its left.
    number: usize,
    /// How many of its columns are to be eliminated.
    pivots: usize,
}

/// What the elimination of column k does to each tile of its panel.
#[derive(Clone, Copy)]
struct Step<const W: usize> {
    /// 1 / l_kk.
    inverse_root: f64,
    /// −l̄_jk for each column j.
    multipliers: [Scalar; W],
}

impl<const W: usize> Panel<'_, W> {
    /// The row of the tile that holds its diagonal block.
    #[inline(always)]
    fn diagonal(&self) -> usize {
        self.number * W / LANES
    }

    /// Of a strip in that row, the entries in the rows of the diagonal block.
    #[inline(always)]
    fn beside_diagonal<'s>(&self, strip: &'s Strip) -> &'s [Scalar; W] {
        let (parts, _) = strip.as_chunks::<W>();
        &parts[self.number % (LANES / W)]
    }

    /// Updates the tiles from the diagonal down to row `height`, and eliminates the pivots in them.
    #[inline(always)]
    fn eliminate<I: Isa>(&mut self, isa: I, height: usize) -> Result<(), Breakdown> {
        let [mut tile] = self.updated(isa, self.diagonal());
        let steps = self.factor_diagonal(isa, &mut tile)?;
        self.store(isa, self.diagonal(), tile);

        // Two tiles at a time share the loads of L's row. Only AVX-512 has the registers for that.
        let mut row = self.diagonal() + 1;
        while row + 1 < height && isa.level() == Level::Avx512 {
            let [upper, lower] = self.updated(isa, row);
            self.store(isa, row, self.solved(isa, upper, &steps));
            self.store(isa, row + 1, self.solved(isa, lower, &steps));
            row += 2;
        }
        for row in row..height {
            let [tile] = self.updated(isa, row);
            self.store(isa, row, self.solved(isa, tile, &steps));
        }
        Ok(())
    }

    /// F_ij − Σ_k L_ik L_jkᴴ over the columns k to the left, for the `N` tiles i from `row` on.
    #[inline(always)]
    fn updated<I: Isa, const N: usize>(&self, isa: I, row: usize) -> [Registers<I, W>; N] {
        let mut tiles = [[isa.zero(); W]; N];
        for column in self.factor.chunks_exact(self.stride) {
            let l_j = self.beside_diagonal(&column[self.diagonal()]);
            for n in 0..N {
                let l_i = isa.load(&column[row + n]);
                for c in 0..W {
                    tiles[n][c] = isa.plus_product(tiles[n][c], l_i, isa.splat(l_j[c].conjugate()));
                }
            }
        }
        for c in 0..W {
            for n in 0..N {
                let entries = isa.load(&self.strips[c * self.stride + row + n]);
                tiles[n][c] = isa.minus(entries, tiles[n][c]);
            }
        }
        tiles
    }

    /// Eliminates the pivots within the diagonal tile.
    #[inline(always)]
    fn factor_diagonal<I: Isa>(&self, isa: I, tile: &mut Registers<I, W>) -> Result<[Step<W>; W], Breakdown> {
        let mut steps = [Step { inverse_root: 0.0, multipliers: [ZERO; W] }; W];
        for k in 0..W {
            if k < self.pivots {
                let column = *self.beside_diagonal(&isa.store(tile[k]));
                let pivot = column[k].real_part();
                require_positive::<Scalar>(pivot, self.number * W + k)?;
                let inverse_root = 1.0 / pivot.sqrt();
                let multipliers = column.map(|value| value.conjugate().times(-inverse_root));
                steps[k] = Step { inverse_root, multipliers };
                steps[k].apply(isa, k, tile);
            }
        }
        Ok(steps)
    }

    /// A tile below the diagonal, after the same steps.
    #[inline(always)]
    fn solved<I: Isa>(&self, isa: I, mut tile: Registers<I, W>, steps: &[Step<W>; W]) -> Registers<I, W> {
        for k in 0..W {
            if k < self.pivots {
                steps[k].apply(isa, k, &mut tile);
            }
        }
        tile
    }

    #[inline(always)]
    fn store<I: Isa>(&mut self, isa: I, row: usize, tile: Registers<I, W>) {
        for c in 0..W {
            self.strips[c * self.stride + row] = isa.store(tile[c]);
        }
    }
}

impl<const W: usize> Step<W> {
    /// l_k = f_k / l_kk, and f_j ← f_j − l_k l̄_jk in the columns j after k.
    #[inline(always)]
    fn apply<I: Isa>(&self, isa: I, k: usize, tile: &mut Registers<I, W>) {
        tile[k] = isa.plus_product(isa.zero(), tile[k], isa.splat(Scalar::from_real(self.inverse_root)));
        for j in 0..W {
            if j > k {
                tile[j] = isa.plus_product(tile[j], tile[k], isa.splat(self.multipliers[j]));
            }
        }
    }
}
