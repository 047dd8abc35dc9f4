//! Consecutive fronts of a factor that is kept whole, with its rows in the halo.

use super::fronts::EliminatedFront;
use crate::kernels::dense::trapezoid::{self, Shape, Trapezoid, lay_out};
use crate::kernels::dense::{Rounding, Strip, Strips};
use crate::kernels::front::low_rank::Block;
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::room;
use crate::kernels::tile::{HEIGHT, Tile, Triangle};
use crate::kernels::vectors::{gather, scatter, scatter_add};
use crate::kernels::{Field, Pass, Scalar, Scratch};
use std::iter::repeat_n;

/// The pivot columns of one front, or of one slab, in a triangular factor.
struct Columns<S> {
    /// What each of their rows belongs to: an equation in L, and an unknown in Uᴴ. The pivots come first. The rows that
    /// pad a strip repeat its last one.
    rows: Vec<u32>,
    /// The rows of the pivots, with the tiles on the diagonal inverted.
    triangle: Vec<trapezoid::Block<S>>,
    below: Strips<S>,
}

impl<S: Field> Columns<S> {
    /// The first `pivots` columns of `source`, and the `blocks` below them. `numbers` says what all those rows belong to.
    fn new(
        source: Triangle<S>,
        pivots: usize,
        blocks: &[Block<S>],
        numbers: &[u32],
        rounding: Option<Rounding>,
    ) -> Self {
        let mut triangle = room::with_capacity(Shape::new(pivots, pivots).tiles());
        let top = Triangle { entries: source.entries.get(..pivots, ..pivots), ..source };
        lay_out(top, pivots, |first, count| Tile(source.inverse_block(first, count)), &mut triangle);

        let dense = Strip { x: Triangle { entries: source.entries.get(pivots.., ..pivots), ..source }, y: None };
        let strips: Vec<Strip<S>> = [dense].into_iter().chain(blocks.iter().map(strip_of)).collect();
        let heights = strips.iter().map(|strip| strip.x.entries.nrows());
        let mut rows = room::with_capacity(pivots + heights.clone().map(|h| h.next_multiple_of(HEIGHT)).sum::<usize>());
        let (of_pivots, mut others) = numbers.split_at(pivots);
        rows.extend_from_slice(of_pivots);
        for height in heights {
            rows.extend_from_slice(others.split_off(..height).expect("a number for each row"));
            rows.extend(repeat_n(rows[rows.len() - 1], height.next_multiple_of(HEIGHT) - height));
        }
        Self { rows, triangle, below: Strips::new(&strips, rounding) }
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.rows[..]) + size_of_val(&self.triangle[..]) + self.below.bytes()
    }
}

fn strip_of<S: Field>(block: &Block<S>) -> Strip<'_, S> {
    let inner = Triangle { entries: block.inner.as_ref(), unit: false, conjugated: false };
    match &block.basis {
        None => Strip { x: inner, y: None },
        Some(basis) => Strip {
            x: Triangle { entries: basis.as_ref(), ..inner },
            y: Some(Triangle { entries: block.inner.transpose(), conjugated: true, ..inner }),
        },
    }
}

/// One front's or slab's part of the factorization.
struct Supernode<S> {
    pivots: usize,
    lower: Columns<S>,
    /// Uᴴ, unless that is L.
    upper: Option<Columns<S>>,
    /// B⁻¹ of L B Lᴴ.
    middle: Tridiagonal,
}

impl<S: Field> Supernode<S> {
    /// The columns that a forward substitution reads: those of L or, for the adjoint, of Uᴴ.
    fn forward_columns(&self, pass: Pass) -> &Columns<S> {
        self.upper.as_ref().filter(|_| pass.adjoint).unwrap_or(&self.lower)
    }

    /// The columns whose adjoint a back substitution reads.
    fn backward_columns(&self, pass: Pass) -> &Columns<S> {
        self.forward_columns(pass.flipped())
    }

    fn triangle<'a>(&self, columns: &'a Columns<S>) -> Trapezoid<'a, S> {
        Trapezoid { shape: Shape::new(self.pivots, self.pivots), tiles: &columns.triangle }
    }

    /// The length of the pivot rows of `width` vectors, padded to whole tiles.
    fn pivot_len(&self, width: usize) -> usize {
        self.pivots.next_multiple_of(HEIGHT) * width
    }
}

/// The eliminated columns of L Lᴴ, L B Lᴴ or L U, stored in the precision `S` or below.
#[derive(Default)]
pub struct Supernodes<S> {
    nodes: Vec<Supernode<S>>,
}

impl<S: Field> Supernodes<S> {
    /// Appends the pivot columns of a front. With a `tolerance` for that, the rows below the pivots may get 16 bits.
    pub fn append(&mut self, front: EliminatedFront<S>, tolerance: Option<f64>) {
        let pivots = front.count;
        if pivots == 0 {
            return;
        }
        let (lower, upper) = front::triangles(front.kind, front.entries);
        let blocks = |side: usize| front.blocks.get(side).map_or(&[][..], Vec::as_slice);
        let weights = if tolerance.is_some() { front.weights() } else { Vec::new() };
        let rounding = |side: usize| tolerance.map(|tolerance| Rounding { weights: &weights[side], tolerance });
        let lower = Columns::new(lower, pivots, blocks(0), front.equations, rounding(0));
        let upper = upper.map(|upper| Columns::new(upper, pivots, blocks(1), front.unknowns, rounding(1)));
        room::reserve(&mut self.nodes, 1);
        self.nodes.push(Supernode { pivots, lower, upper, middle: front.pivots.middle });
    }

    /// The bytes of the tiles and the indices.
    pub fn bytes(&self) -> usize {
        self.nodes.iter().flat_map(|node| [Some(&node.lower), node.upper.as_ref()]).flatten().map(Columns::bytes).sum()
    }

    /// The entries of x that [`Supernodes::backward`] computes.
    pub fn solved(&self, pass: Pass) -> impl Iterator<Item = u32> {
        self.nodes.iter().flat_map(move |node| &node.backward_columns(pass).rows[..node.pivots]).copied()
    }

    /// Forward substitution. Returns z = B⁻¹ L⁻¹ x for the eliminated unknowns, front by front. In x, the later
    /// equations get the right-hand side of their Schur complement.
    pub fn forward(&self, x: &mut [Scalar], pass: Pass) -> Scratch {
        let width = pass.width;
        let mut z = Scratch::zeros(self.nodes.iter().map(|node| node.pivot_len(width)).sum());
        let mut later = &mut z[..];
        for node in &self.nodes {
            // z₁ = B⁻¹ L₁₁⁻¹ x₁ for the pivots, and x₂ ← x₂ − L₂₁ L₁₁⁻¹ x₁ for the others.
            let columns = node.forward_columns(pass);
            let (pivots, others) = columns.rows.split_at(node.pivots);
            let z_1 = later.split_off_mut(..node.pivot_len(width)).expect("room for each node");
            let mut change = Scratch::zeros(others.len() * width);
            gather(x, pivots, z_1, width);
            node.triangle(columns).forward(z_1, width);
            columns.below.subtract_product(z_1, &mut change, Pass::wide(width));
            scatter_add(&change, others, x, width);
            node.middle.apply(z_1, width);
        }
        z
    }

    /// Back substitution. Completes x, which holds the later unknowns, from the z of [`Supernodes::forward`].
    pub fn backward(&self, mut z: &[Scalar], x: &mut [Scalar], pass: Pass) {
        let width = pass.width;
        for node in self.nodes.iter().rev() {
            // x₁ = U₁₁⁻¹ (z₁ − U₁₂ x₂), where U is Lᴴ if the matrix is Hermitian.
            let columns = node.backward_columns(pass);
            let (pivots, others) = columns.rows.split_at(node.pivots);
            let mut x_1 =
                Scratch::copy_of(z.split_off(z.len() - node.pivot_len(width)..).expect("a part for each node"));
            let mut x_2 = Scratch::stale(others.len() * width);
            gather(x, others, &mut x_2, width);
            columns.below.subtract_product(&mut x_1, &mut x_2, Pass::wide(width).flipped());
            node.triangle(columns).backward(&mut x_1, width);
            scatter(&x_1, pivots, x, width);
        }
    }
}
