//! A sparse triangular factor L laid out for solves: in panels of four columns, each with only its nonzero rows.
//!
//! Fronts are wide and full of explicit zeros, which suits the factorization. A solve is bound by memory, so the
//! zeros are dropped here. Panel p has a diagonal block L_pp, and the block L_bp of the rows below it.
//!
//! A right-hand side x is indexed by unknown. The intermediate z = L⁻¹ x has `WIDTH` rows for each panel in turn.

use crate::kernels::pages::{mapped_copy, mapped_with_capacity};
use crate::kernels::simd::{Isa, add_scaled, prefetch_item};
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, rows, rows_mut};
use crate::kernels::{Field, Lookahead, Scalar, ZERO, flops};
use std::array::from_fn;
use std::ops::Range;

/// Columns in a panel.
pub const WIDTH: usize = 4;
/// A factor of this many bytes keeps its unused room: that is not resident, and a copy would double the peak.
const LARGE_FACTOR_BYTES: usize = 32 << 20;
/// The room for a factor of this many bytes is mapped at once. What it does not use serves the next subdomain.
const SMALL_FACTOR_BYTES: usize = 2 << 20;
/// How many panels, and the rows of how many tiles, a solve fetches ahead of their use.
const PANELS_AHEAD: isize = 8;
const TILES_AHEAD: isize = 24;

/// A panel, without its tiles.
struct Panel<S> {
    /// L_pp⁻¹, by columns.
    inverse: [[S; WIDTH]; WIDTH],
    /// The unknown of each column.
    unknowns: [u32; WIDTH],
    /// The number of tiles in L_bp.
    tiles: u32,
}

/// The panels in elimination order.
pub struct Panels<S> {
    /// A spare unknown past the last, which stays zero. The rows and columns that pad a tile belong to it.
    spare: u32,
    panels: Vec<Panel<S>>,
    /// The blocks L_bp, one after another.
    tiles: Vec<Tile<S, WIDTH>>,
    /// The unknown of each row of each tile.
    rows: Vec<[u32; HEIGHT]>,
}

impl<S: Field> Panels<S> {
    /// No panels yet, and room for `count` unknowns and about `entries` entries.
    pub fn new(count: usize, entries: usize) -> Self {
        // Some panels lack columns, and the last tile of each lacks rows.
        let panels = count / 3;
        let tiles = entries / (WIDTH * HEIGHT) + count / 2;
        let is_small = tiles * size_of::<Tile<S, WIDTH>>() <= SMALL_FACTOR_BYTES;
        Self {
            spare: count as u32,
            panels: Vec::with_capacity(panels),
            tiles: if is_small { mapped_with_capacity(tiles) } else { Vec::with_capacity(tiles) },
            rows: Vec::with_capacity(tiles),
        }
    }

    /// Appends some columns of a front's factor, whose rows belong to `unknowns`.
    pub fn append(&mut self, factor: Triangle<S>, columns: Range<usize>, unknowns: &[u32]) {
        for left in columns.clone().step_by(WIDTH) {
            let count = WIDTH.min(columns.end - left);
            let first_tile = self.tiles.len();
            self.append_tiles(factor, left, count, unknowns);
            self.panels.push(Panel {
                inverse: factor.inverse_block(left, count),
                unknowns: from_fn(|c| if c < count { unknowns[left + c] } else { self.spare }),
                tiles: (self.tiles.len() - first_tile) as u32,
            });
        }
    }

    /// Appends the nonzero rows of L_bp, for the panel of `count` columns from `left` on.
    #[inline(always)]
    fn append_tiles(&mut self, factor: Triangle<S>, left: usize, count: usize, unknowns: &[u32]) {
        let mut tile_columns = [[S::NOUGHT; HEIGHT]; WIDTH];
        let mut tile_rows = [self.spare; HEIGHT];
        let mut filled = 0;
        for i in left + count..unknowns.len() {
            let row: [S; WIDTH] = from_fn(|c| if c < count { factor.at(i, left + c) } else { S::NOUGHT });
            if row == [S::NOUGHT; WIDTH] {
                continue;
            }
            for c in 0..WIDTH {
                tile_columns[c][filled] = row[c];
            }
            tile_rows[filled] = unknowns[i];
            filled += 1;
            if filled == HEIGHT {
                self.tiles.push(Tile(tile_columns));
                self.rows.push(tile_rows);
                tile_columns = [[S::NOUGHT; HEIGHT]; WIDTH];
                tile_rows = [self.spare; HEIGHT];
                filled = 0;
            }
        }
        if filled > 0 {
            self.tiles.push(Tile(tile_columns));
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
        for (Tile(columns), rows) in self.tiles.iter_mut().zip(&self.rows) {
            let row_inverses = rows.map(|unknown| inverses[unknown as usize]);
            for column in columns {
                for r in 0..HEIGHT {
                    column[r] = column[r].times(row_inverses[r]);
                }
            }
        }
    }

    /// Gives back the room that was not used, unless the factor is large.
    pub fn trim(&mut self) {
        if self.bytes() < LARGE_FACTOR_BYTES {
            self.panels.shrink_to_fit();
            self.tiles = mapped_copy(&self.tiles);
            self.rows.shrink_to_fit();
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
