//! A sparse triangular factor as solves want it: four columns at a time, with only their nonzero rows.
//!
//! Fronts are wide and full of explicit zeros, which suits the factorization. A solve is bound by memory, so the
//! zeros are left behind here.

use crate::kernels::simd::add_scaled;
use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, rows_mut};
use crate::kernels::{Field, Scalar, ZERO, flops};
use std::array::from_fn;
use std::ops::Range;

/// Columns in a panel.
pub const WIDTH: usize = 4;

struct Head<S> {
    /// The inverse of the diagonal block, by columns.
    inverse: [[S; WIDTH]; WIDTH],
    unknowns: [u32; WIDTH],
    tiles: u32,
}

/// Rows are named by their unknowns. Padding names a spare unknown past the last, which stays zero.
pub struct Panels<S> {
    spare: u32,
    heads: Vec<Head<S>>,
    tiles: Vec<Tile<S, WIDTH>>,
    rows: Vec<[u32; HEIGHT]>,
}

impl<S: Field> Panels<S> {
    /// For `count` unknowns and about `entries` entries.
    pub fn new(count: usize, entries: usize) -> Self {
        let tiles = entries / (WIDTH * HEIGHT) + count / 2;
        let heads = Vec::with_capacity(count / 3);
        Self { spare: count as u32, heads, tiles: Vec::with_capacity(tiles), rows: Vec::with_capacity(tiles) }
    }

    /// Appends some columns of a front's factor, whose rows belong to `unknowns`.
    pub fn append(&mut self, factor: Triangle<S>, columns: Range<usize>, unknowns: &[u32]) {
        let mut pending = (Tile([[S::NOUGHT; HEIGHT]; WIDTH]), [self.spare; HEIGHT]);
        let blank = pending;
        for left in columns.clone().step_by(WIDTH) {
            let count = WIDTH.min(columns.end - left);
            let (before, mut filled) = (self.tiles.len(), 0);
            for i in left + count..unknowns.len() {
                let row: [S; WIDTH] = from_fn(|c| if c < count { factor.at(i, left + c) } else { S::NOUGHT });
                if row != [S::NOUGHT; WIDTH] {
                    (0..WIDTH).for_each(|c| pending.0.0[c][filled] = row[c]);
                    pending.1[filled] = unknowns[i];
                    filled += 1;
                }
                if filled == HEIGHT || (filled > 0 && i + 1 == unknowns.len()) {
                    self.tiles.push(pending.0);
                    self.rows.push(pending.1);
                    (pending, filled) = (blank, 0);
                }
            }
            self.heads.push(Head {
                inverse: factor.inverse_block(left, count),
                unknowns: from_fn(|c| if c < count { unknowns[left + c] } else { self.spare }),
                tiles: (self.tiles.len() - before) as u32,
            });
        }
    }

    /// L ← D⁻¹ L, for the diagonal D of `factors`.
    pub fn divide_rows(&mut self, factors: &[f64]) {
        let factors: Vec<f64> = factors[..self.spare as usize].iter().copied().chain([1.0]).collect();
        let inverses: Vec<f64> = factors.iter().map(|factor| 1.0 / factor).collect();
        for head in &mut self.heads {
            for (column, &unknown) in head.inverse.iter_mut().zip(&head.unknowns) {
                *column = column.map(|value| value.times(factors[unknown as usize]));
            }
        }
        for (tile, rows) in self.tiles.iter_mut().zip(&self.rows) {
            let inverses = rows.map(|row| inverses[row as usize]);
            for column in &mut tile.0 {
                (0..HEIGHT).for_each(|r| column[r] = column[r].times(inverses[r]));
            }
        }
    }

    /// Gives back the room not used. A large factor keeps it: it is not resident, and a copy would double the peak.
    pub fn trim(&mut self) {
        if self.bytes() < 1 << 25 {
            self.heads.shrink_to_fit();
            self.tiles.shrink_to_fit();
            self.rows.shrink_to_fit();
        }
    }

    /// The length of L⁻¹ x, padding included.
    pub fn positions(&self) -> usize {
        self.heads.len() * WIDTH
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.heads[..]) + size_of_val(&self.tiles[..]) + size_of_val(&self.rows[..])
    }

    /// z ← L⁻¹ x. It spoils x.
    pub fn forward(&self, x: &mut [Scalar], z: &mut [Scalar], width: usize) {
        flops::count_product(self.tiles.len() * HEIGHT * WIDTH, width);
        by_width!(width, K, isa => {
            let (x, mut at) = (rows_mut::<K>(x), 0);
            for (head, z) in self.heads.iter().zip(rows_mut::<K>(z).as_chunks_mut::<WIDTH>().0) {
                let mut solved: Rows<WIDTH, K> = [[ZERO; K]; WIDTH];
                for c in 0..WIDTH {
                    let known = x[head.unknowns[c] as usize];
                    for r in 0..WIDTH {
                        add_scaled(isa, &mut solved[r], head.inverse[c][r].widen(), &known);
                    }
                }
                *z = solved;
                let span = at..at + head.tiles as usize;
                at = span.end;
                for (tile, rows) in self.tiles[span.clone()].iter().zip(&self.rows[span]) {
                    tile.prefetch_ahead(isa);
                    let product = tile.times(isa, &solved);
                    for r in 0..HEIGHT {
                        subtract(isa, std::array::from_mut(&mut x[rows[r] as usize]), &[product[r]]);
                    }
                }
            }
        })
    }

    /// x ← L⁻ᴴ z.
    pub fn backward(&self, z: &mut [Scalar], x: &mut [Scalar], width: usize) {
        flops::count_product(self.tiles.len() * HEIGHT * WIDTH, width);
        by_width!(width, K, isa => {
            let (x, mut at) = (rows_mut::<K>(x), self.tiles.len());
            for (head, z) in self.heads.iter().zip(rows_mut::<K>(z).as_chunks_mut::<WIDTH>().0).rev() {
                let span = at - head.tiles as usize..at;
                at = span.start;
                let mut known = AdjointSum::new(isa);
                for (tile, rows) in self.tiles[span.clone()].iter().zip(&self.rows[span]).rev() {
                    let mut gathered = [[ZERO; K]; HEIGHT];
                    for r in 0..HEIGHT {
                        gathered[r] = x[rows[r] as usize];
                    }
                    tile.prefetch_behind(isa);
                    known.add(tile, &gathered);
                }
                let mut rest = *z;
                subtract(isa, &mut rest, &known.total());
                for c in 0..WIDTH {
                    let mut solved = [ZERO; K];
                    for r in c..WIDTH {
                        add_scaled(isa, &mut solved, head.inverse[c][r].widen().conjugate(), &rest[r]);
                    }
                    x[head.unknowns[c] as usize] = solved;
                }
            }
        })
    }
}
