//! A lower triangle in 8 × 8 tiles, laid out in the order that solves and products read it.

use crate::kernels::tile::{AdjointSum, HEIGHT, Rows, Tile, Triangle, subtract};
use crate::kernels::vectors::{by_width, rows, rows_mut};
use crate::kernels::{Field, Kind, Pass, Scalar, Scaling, Scratch};
use faer::MatRef;

/// Tile column by tile column: the diagonal tile, then those below it.
pub struct Tiled<S> {
    side: usize,
    tiles: Vec<Tile<S, HEIGHT>>,
}

impl<S: Field> Tiled<S> {
    /// The tiles below the diagonal come from `source`, and diagonal tile `t` from `diagonal(first row, rows)`.
    fn new(source: Triangle<S>, diagonal: impl Fn(usize, usize) -> Tile<S, HEIGHT>) -> Self {
        let n = source.entries.nrows();
        let side = n.div_ceil(HEIGHT);
        let mut tiles = Vec::with_capacity(side * (side + 1) / 2);
        for left in (0..n).step_by(HEIGHT) {
            tiles.push(diagonal(left, HEIGHT.min(n - left)));
            let mut top = left + HEIGHT;
            if top < n && source.entries.row_stride() == 1 && !source.conjugated {
                let columns: [&[[S; HEIGHT]]; HEIGHT] =
                    std::array::from_fn(|c| super::contiguous(source.entries.col(left + c))[top..].as_chunks().0);
                tiles.extend((0..columns[0].len()).map(|t| Tile(std::array::from_fn(|c| columns[c][t]))));
                top += HEIGHT * columns[0].len();
            }
            for top in (top..n).step_by(HEIGHT) {
                tiles.push(Tile::from_fn(|r, c| if top + r < n { source.at(top + r, left + c) } else { S::NOUGHT }));
            }
        }
        Self { side, tiles }
    }

    /// A triangular factor, its diagonal tiles inverted.
    pub fn factor(source: Triangle<S>) -> Self {
        Self::new(source, |first, count| Tile(source.inverse_block(first, count)))
    }

    /// The rows of a vector padded to whole tiles.
    pub fn padded_rows(&self) -> usize {
        self.side * HEIGHT
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.tiles[..])
    }

    #[inline(always)]
    fn column(&self, t: usize) -> (&Tile<S, HEIGHT>, &[Tile<S, HEIGHT>]) {
        let start = t * (2 * self.side + 1 - t) / 2;
        (&self.tiles[start], &self.tiles[start + 1..start + self.side - t])
    }

    /// x ← L⁻¹ x.
    pub fn forward(&self, x: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for t in 0..self.side {
                let (inverse, below) = self.column(t);
                let solved = inverse.times(isa, &x[t]);
                x[t] = solved;
                for (tile, x) in below.iter().zip(&mut x[t + 1..]) {
                    tile.prefetch_ahead(isa);
                    subtract(isa, x, &tile.times(isa, &solved));
                }
            }
        })
    }

    /// x ← L⁻ᴴ x.
    pub fn backward(&self, x: &mut [Scalar], width: usize) {
        by_width!(width, K, isa => {
            let x = tile_rows_mut::<K>(x);
            for t in (0..self.side).rev() {
                let (inverse, below) = self.column(t);
                let mut known = AdjointSum::new(isa);
                for (tile, x) in below.iter().zip(&x[t + 1..]).rev() {
                    tile.prefetch_behind(isa);
                    known.add(tile, x);
                }
                subtract(isa, &mut x[t], &known.total());
                let mut solved = AdjointSum::new(isa);
                solved.add(inverse, &x[t]);
                x[t] = solved.total();
            }
        })
    }
}

#[inline(always)]
fn tile_rows_mut<const K: usize>(x: &mut [Scalar]) -> &mut [Rows<HEIGHT, K>] {
    rows_mut::<K>(x).as_chunks_mut().0
}

/// A square matrix kept for products. A Hermitian one is stored, and read, as one triangle.
pub struct DenseOperator {
    lower: Tiled<Scalar>,
    /// The lower triangle of the adjoint.
    upper: Option<Tiled<Scalar>>,
}

impl DenseOperator {
    pub fn new(kind: Kind, matrix: MatRef<Scalar>) -> Self {
        let half = |entries: MatRef<Scalar>, conjugated: bool| {
            Tiled::new(Triangle { entries, unit: false, conjugated }, |first, count| {
                Tile::from_fn(|r, c| match r.max(c) < count {
                    true if conjugated => entries[(first + r, first + c)].conjugate(),
                    true => super::entry(kind, entries, first + r, first + c),
                    false => Scalar::NOUGHT,
                })
            })
        };
        Self { lower: half(matrix, false), upper: (!kind.is_hermitian()).then(|| half(matrix.transpose(), true)) }
    }

    /// A, from the operator of the equilibrated Â.
    pub fn unscaled(mut self, scaling: &Scaling) -> Self {
        let inverses = |factors: &[f64]| -> Vec<[f64; HEIGHT]> {
            factors
                .chunks(HEIGHT)
                .map(|part| std::array::from_fn(|k| part.get(k).map_or(1.0, |factor| 1.0 / factor)))
                .collect()
        };
        let (rows, columns) = (inverses(&scaling.rows), inverses(&scaling.columns));
        let halves =
            [Some((&mut self.lower, &rows, &columns)), self.upper.as_mut().map(|upper| (upper, &columns, &rows))];
        for (half, rows, columns) in halves.into_iter().flatten() {
            let places = (0..rows.len()).flat_map(|left| (left..rows.len()).map(move |top| (top, left)));
            for (tile, (top, left)) in half.tiles.iter_mut().zip(places) {
                *tile = Tile::from_fn(|r, c| tile.0[c][r].times(rows[top][r] * columns[left][c]));
            }
        }
        self
    }

    /// The bytes that a matrix of this kind and order takes.
    pub fn bytes_for(kind: Kind, order: usize) -> usize {
        let side = order.div_ceil(HEIGHT);
        side * (side + 1) / 2 * size_of::<Tile<Scalar, HEIGHT>>() * if kind.is_hermitian() { 1 } else { 2 }
    }

    /// y ← A x, or Aᴴ x.
    pub fn multiply(&self, x: &[Scalar], y: &mut [Scalar], pass: Pass) {
        let (lower, upper) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let mut padded = Scratch::zeros(lower.padded_rows() * pass.width);
        let mut negated = Scratch::zeros(padded.len());
        padded[..x.len()].copy_from_slice(x);
        by_width!(pass.width, K, isa => {
            let (x, y) = (rows::<K>(&padded).as_chunks::<HEIGHT>().0, tile_rows_mut::<K>(&mut negated));
            for t in 0..lower.side {
                let ((diagonal, below), (_, beside)) = (lower.column(t), upper.column(t));
                let (x_t, mut mirrored) = (x[t], AdjointSum::new(isa));
                for ((tile, mirror), (x, y)) in below.iter().zip(beside).zip(x[t + 1..].iter().zip(&mut y[t + 1..])) {
                    tile.prefetch_ahead(isa);
                    mirror.prefetch_ahead(isa);
                    subtract(isa, y, &tile.times(isa, &x_t));
                    mirrored.add(mirror, x);
                }
                subtract(isa, &mut y[t], &diagonal.times(isa, &x_t));
                subtract(isa, &mut y[t], &mirrored.total());
            }
        });
        y.iter_mut().zip(negated.iter()).for_each(|(y, &value)| *y = -value);
    }
}
