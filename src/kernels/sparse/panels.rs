//! A sparse triangular factor L laid out for solves: in panels of four columns, each with only its nonzero rows.
//!
//! Fronts are wide and full of explicit zeros, which suits the factorization. A solve is bound by memory, so the
//! zeros are dropped here. Panel p has a diagonal block L_pp, and the block L_bp of the rows below it.
//!
//! A right-hand side x is indexed by unknown. The intermediate z = L⁻¹ x has `WIDTH` rows for each panel in turn.

use crate::kernels::dense::contiguous;
use crate::kernels::pages::mapped_copy;
use crate::kernels::room;
use crate::kernels::simd::{Isa, add_scaled, prefetch_item, set_bits, with_isa};
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, is_zero, rows, rows_mut};
use crate::kernels::{Field, Lookahead, Scalar, ZERO, flops};
use std::array::from_fn;
use std::ops::Range;

/// Columns in a panel.
pub const WIDTH: usize = 4;
/// A factor of this many bytes keeps its unused room: that is not resident, and a copy would double the peak.
const LARGE_FACTOR_BYTES: usize = 32 << 20;
/// Rows are searched for nonzeros so many at a time, with a bit for each.
const ROWS_IN_WORD: usize = u64::BITS as usize;
/// How many panels, and the rows of how many tiles, a solve fetches ahead of their use.
const PANELS_AHEAD: isize = 8;
const TILES_AHEAD: isize = 24;

/// A panel, without its tiles.
#[derive(Clone)]
struct Panel<S> {
    /// L_pp⁻¹, by columns.
    inverse: [[S; WIDTH]; WIDTH],
    /// The unknown of each column.
    unknowns: [u32; WIDTH],
    /// The number of tiles in L_bp.
    tiles: u32,
}

/// The panels in elimination order.
#[derive(Default)]
pub struct Panels<S> {
    /// A spare unknown past the last, which stays zero. The rows and columns that pad a tile belong to it.
    spare: u32,
    panels: Vec<Panel<S>>,
    /// The blocks L_bp, one after another.
    tiles: Vec<Tile<S, WIDTH>>,
    /// The unknown of each row of each tile.
    rows: Vec<[u32; HEIGHT]>,
}

/// Panels that have served to collect a factor, and whose memory is still in the cache.
pub type Drafts<S> = Vec<Panels<S>>;

impl<S: Field> Panels<S> {
    /// No panels yet, and room for `count` unknowns and about `entries` entries.
    pub fn new(count: usize, entries: usize, drafts: &mut Drafts<S>) -> Self {
        // Some panels lack columns, and the last tile of each lacks rows.
        let panels = count / 3;
        let tiles = entries / (WIDTH * HEIGHT) + count / 2;
        let draft = drafts.pop().unwrap_or_default();
        Self {
            spare: count as u32,
            panels: emptied(draft.panels, panels),
            tiles: emptied(draft.tiles, tiles),
            rows: emptied(draft.rows, tiles),
        }
    }

    /// Appends some columns of a front's factor, whose rows belong to `unknowns`.
    pub fn append(&mut self, factor: Triangle<S>, columns: Range<usize>, unknowns: &[u32]) {
        let mut copy = Vec::new();
        with_isa!(_ => for left in columns.clone().step_by(WIDTH) {
            let count = WIDTH.min(columns.end - left);
            let first_tile = self.tiles.len();
            let below = left + count..unknowns.len();
            let l_bp = columns_of_block(factor, below.clone(), left..left + count, &mut copy);
            self.append_tiles(l_bp, &unknowns[below]);
            self.panels.push(Panel {
                inverse: factor.inverse_block(left, count),
                unknowns: from_fn(|c| if c < count { unknowns[left + c] } else { self.spare }),
                tiles: (self.tiles.len() - first_tile) as u32,
            });
        })
    }

    /// Appends the nonzero rows of an L_bp, whose rows belong to `unknowns`.
    #[inline(always)]
    fn append_tiles(&mut self, l_bp: [&[S]; WIDTH], unknowns: &[u32]) {
        let height = unknowns.len();
        let l_bp = [&l_bp[0][..height], &l_bp[1][..height], &l_bp[2][..height], &l_bp[3][..height]];
        let mut tile = Tile([[S::NOUGHT; HEIGHT]; WIDTH]);
        let mut tile_rows = [self.spare; HEIGHT];
        let mut filled = 0;
        for top in (0..height).step_by(ROWS_IN_WORD) {
            for offset in set_bits(nonzero_rows(l_bp, top)) {
                let i = top + offset;
                for c in 0..WIDTH {
                    tile.0[c][filled] = l_bp[c][i];
                }
                tile_rows[filled] = unknowns[i];
                filled += 1;
                if filled == HEIGHT {
                    self.tiles.push(tile);
                    self.rows.push(tile_rows);
                    tile = Tile([[S::NOUGHT; HEIGHT]; WIDTH]);
                    tile_rows = [self.spare; HEIGHT];
                    filled = 0;
                }
            }
        }
        if filled > 0 {
            self.tiles.push(tile);
            self.rows.push(tile_rows);
        }
    }

    /// L ← D⁻¹ L, for the diagonal D of `factors`. Thus L_pp⁻¹ ← L_pp⁻¹ D_p and L_bp ← D_b⁻¹ L_bp.
    pub fn divide_rows(&mut self, factors: &[f64]) {
        // The spare unknown has the factor one.
        let factors = [&factors[..self.spare as usize], &[1.0]].concat();
        let inverses: Vec<f64> = factors.iter().map(|factor| 1.0 / factor).collect();
        for panel in &mut self.panels {
            for (column, &unknown) in panel.inverse.iter_mut().zip(&panel.unknowns) {
                let factor = factors[unknown as usize];
                *column = column.map(|value| value.times(factor));
            }
        }
        with_isa!(isa => for (Tile(columns), rows) in self.tiles.iter_mut().zip(&self.rows) {
            let mut row_inverses = [ZERO; HEIGHT];
            for r in 0..HEIGHT {
                row_inverses[r] = Scalar::from_real(inverses[rows[r] as usize]);
            }
            for column in columns {
                let products = isa.store(isa.plus_product(isa.zero(), isa.load(column), isa.load(&row_inverses)));
                for r in 0..HEIGHT {
                    column[r] = S::narrow(products[r]);
                }
            }
        })
    }

    /// Moves to memory that has no unused room, unless the factor is large.
    pub fn trim(&mut self, drafts: &mut Drafts<S>) {
        if self.bytes() < LARGE_FACTOR_BYTES {
            let panels = self.panels.clone();
            let rows = self.rows.clone();
            let tiles = mapped_copy(&self.tiles);
            drafts.push(std::mem::replace(self, Self { spare: self.spare, panels, tiles, rows }));
        }
    }

    /// The number of rows in z, padding included.
    pub fn positions(&self) -> usize {
        self.panels.len() * WIDTH
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.panels[..]) + size_of_val(&self.tiles[..]) + size_of_val(&self.rows[..])
    }

    /// Announces the arrays that a solve reads.
    pub fn announce(&self, lookahead: &mut Lookahead) {
        lookahead.announce(&self.panels);
        lookahead.announce(&self.rows);
        lookahead.announce(&self.tiles);
    }

    /// z ← L⁻¹ x, for `width` vectors. It overwrites x.
    pub fn forward(&self, x: &mut [Scalar], z: &mut [Scalar], width: usize) {
        flops::count_product(self.tiles.len() * HEIGHT * WIDTH, width);
        by_width!(width, K, isa => self.forward_rows(isa, rows_mut::<K>(x), rows_mut::<K>(z)))
    }

    /// x ← L⁻ᴴ z, for `width` vectors.
    pub fn backward(&self, z: &[Scalar], x: &mut [Scalar], width: usize) {
        flops::count_product(self.tiles.len() * HEIGHT * WIDTH, width);
        by_width!(width, K, isa => self.backward_rows(isa, rows::<K>(z), rows_mut::<K>(x)))
    }

    /// Forward substitution. For each panel from the first: z_p = L_pp⁻¹ x_p, and x_b ← x_b − L_bp z_p.
    #[inline(always)]
    fn forward_rows<const K: usize>(&self, isa: impl Isa, x: &mut [[Scalar; K]], z: &mut [[Scalar; K]]) {
        let (z_by_panel, _) = z.as_chunks_mut::<WIDTH>();
        let mut lookahead = Lookahead::resume();
        let mut start = 0;
        for (panel, z_p) in self.panels.iter().zip(z_by_panel) {
            prefetch_item(isa, panel, PANELS_AHEAD);
            lookahead.keep_pace(isa, panel);
            let solved = panel.solve(isa, x);
            *z_p = solved;
            let end = start + panel.tiles as usize;
            // The blocks of a coarse basis are sparse, and leave many panels alone.
            if K > 1 && is_zero(solved.as_flattened()) {
                start = end;
                continue;
            }
            for (tile, rows) in self.tiles[start..end].iter().zip(&self.rows[start..end]) {
                tile.prefetch_ahead(isa);
                lookahead.keep_pace(isa, tile);
                prefetch_item(isa, rows, TILES_AHEAD);
                let product = tile.times(isa, &solved);
                for r in 0..HEIGHT {
                    let x_row = std::array::from_mut(&mut x[rows[r] as usize]);
                    subtract(isa, x_row, &[product[r]]);
                }
            }
            start = end;
        }
    }

    /// Back substitution. For each panel from the last: x_p = L_pp⁻ᴴ (z_p − L_bpᴴ x_b).
    #[inline(always)]
    fn backward_rows<const K: usize>(&self, isa: impl Isa, z: &[[Scalar; K]], x: &mut [[Scalar; K]]) {
        let (z_by_panel, _) = z.as_chunks::<WIDTH>();
        let mut lookahead = Lookahead::resume();
        let mut end = self.tiles.len();
        for (panel, z_p) in self.panels.iter().zip(z_by_panel).rev() {
            let start = end - panel.tiles as usize;
            prefetch_item(isa, panel, -PANELS_AHEAD);
            lookahead.keep_pace(isa, panel);
            let mut product = AdjointSum::new(isa);
            for (tile, rows) in self.tiles[start..end].iter().zip(&self.rows[start..end]).rev() {
                let mut x_b = [[ZERO; K]; HEIGHT];
                for r in 0..HEIGHT {
                    x_b[r] = x[rows[r] as usize];
                }
                tile.prefetch_behind(isa);
                lookahead.keep_pace(isa, tile);
                prefetch_item(isa, rows, -TILES_AHEAD);
                product.add(tile, &x_b);
            }
            let mut rhs = *z_p;
            subtract(isa, &mut rhs, &product.total());
            panel.solve_adjoint(isa, &rhs, x);
            end = start;
        }
    }
}

/// An empty vector with room for `count` items, in the memory of `items` if that is enough.
fn emptied<T>(mut items: Vec<T>, count: usize) -> Vec<T> {
    items.clear();
    if items.capacity() >= count { items } else { room::with_capacity(count) }
}

/// The columns of a block of a factor, padded with zero columns. Unless they lie so in the front, they go to `copy`.
#[inline(always)]
fn columns_of_block<'a, S: Field>(
    factor: Triangle<'a, S>,
    rows: Range<usize>,
    columns: Range<usize>,
    copy: &'a mut Vec<S>,
) -> [&'a [S]; WIDTH] {
    let block = factor.entries.get(rows.clone(), columns.clone());
    if columns.len() == WIDTH && block.row_stride() == 1 && !factor.conjugated {
        return from_fn(|c| contiguous(block.col(c)));
    }
    copy.clear();
    for j in columns {
        copy.extend(rows.clone().map(|i| factor.at(i, j)));
    }
    copy.resize(WIDTH * rows.len(), S::NOUGHT);
    from_fn(|c| &copy[c * rows.len()..][..rows.len()])
}

/// A word whose bit k says whether the columns have a row `top + k` that is not zero.
#[inline(always)]
fn nonzero_rows<S: Field>(columns: [&[S]; WIDTH], top: usize) -> u64 {
    let count = ROWS_IN_WORD.min(columns[0].len() - top);
    let mut word = 0;
    // The loops have no branch, so that they vectorize.
    for k in 0..count {
        let mut is_nonzero = false;
        for column in columns {
            is_nonzero |= column[top..][..count][k] != S::NOUGHT;
        }
        word |= u64::from(is_nonzero) << k;
    }
    word
}

impl<S: Field> Panel<S> {
    /// L_pp⁻¹ x_p.
    #[inline(always)]
    fn solve<const K: usize>(&self, isa: impl Isa, x: &[[Scalar; K]]) -> Rows<WIDTH, K> {
        let mut solved = [[ZERO; K]; WIDTH];
        for c in 0..WIDTH {
            let x_row = x[self.unknowns[c] as usize];
            for r in 0..WIDTH {
                add_scaled(isa, &mut solved[r], self.inverse[c][r].widen(), &x_row);
            }
        }
        solved
    }

    /// x_p ← L_pp⁻ᴴ rhs.
    #[inline(always)]
    fn solve_adjoint<const K: usize>(&self, isa: impl Isa, rhs: &Rows<WIDTH, K>, x: &mut [[Scalar; K]]) {
        for c in 0..WIDTH {
            let mut solved = [ZERO; K];
            for r in c..WIDTH {
                add_scaled(isa, &mut solved, self.inverse[c][r].widen().conjugate(), &rhs[r]);
            }
            x[self.unknowns[c] as usize] = solved;
        }
    }
}
