//! A dense matrix in slabs of columns, each with memory of its own, so that it can be freed as it is used.

use super::contribution::extend_add;
use crate::kernels::dense::Square;
use crate::kernels::front::low_rank::SIDE;
use crate::kernels::front::slab::Slab;
use crate::kernels::{Field, Kind};
use faer::MatRef;

/// The two triangles of a matrix F.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// That of F from the diagonal down.
    Lower,
    /// That of Fᴴ below the diagonal.
    Upper,
}

impl Side {
    /// Those that are stored.
    pub fn all(kind: Kind) -> &'static [Side] {
        if kind.is_hermitian() { &[Side::Lower] } else { &[Side::Lower, Side::Upper] }
    }
}

/// The slabs from left to right. Each begins at its own diagonal.
#[derive(Default)]
pub struct Slabs<S> {
    slabs: Vec<Slab<S>>,
    /// The number of columns up to the end of each.
    ends: Vec<usize>,
}

impl<S: Field> Slabs<S> {
    /// A copy of a matrix, which holds only its lower triangle if it is Hermitian.
    pub fn of(kind: Kind, matrix: MatRef<S>) -> Self {
        let mut slabs = Self::default();
        for first in (0..matrix.ncols()).step_by(SIDE) {
            let rest = matrix.get(first.., first..);
            let width = SIDE.min(rest.ncols());
            let sides = Side::all(kind).iter().map(|side| {
                let mut copy = Square::with_columns(rest.nrows(), width);
                match side {
                    Side::Lower => copy.view_mut().copy_from_triangular_lower(rest.get(.., ..width)),
                    Side::Upper => copy.view_mut().copy_from(rest.get(..width, ..).adjoint()),
                }
                copy
            });
            slabs.push(sides.collect());
        }
        slabs
    }

    pub fn push(&mut self, slab: Slab<S>) {
        self.ends.push(self.ends.last().unwrap_or(&0) + slab[0].view().ncols());
        self.slabs.push(slab);
    }

    /// The number of slabs.
    pub(crate) fn len(&self) -> usize {
        self.slabs.len()
    }

    /// Column j of one side, from row `top` down.
    #[inline(always)]
    fn column(&self, side: Side, j: usize, top: usize) -> &[S] {
        let number = self.ends.partition_point(|&end| end <= j);
        let slab = &self.slabs[number][side as usize];
        let first = self.ends[number] - slab.view().ncols();
        &slab.column(j - first)[top - first..]
    }

    /// Entry (i, j).
    pub fn at(&self, i: usize, j: usize) -> S {
        if i >= j {
            return self.column(Side::Lower, j, i)[0];
        }
        let side = if self.slabs[0].len() == 1 { Side::Lower } else { Side::Upper };
        self.column(side, i, j)[0].conjugate()
    }

    /// The extend-add into one side of a parent's slab, which begins at the parent's column `first`.
    pub(super) fn add_to(&self, side: Side, targets: &[u32], first: usize, slab: &mut Square<S>) {
        let columns_before = |end: usize| targets.partition_point(|&target| (target as usize) < end);
        let (start, end) = (columns_before(first), columns_before(first + slab.view().ncols()));
        if start < end {
            let rows: Vec<u32> = targets[start..].iter().map(|&target| target - first as u32).collect();
            // Each side is a triangle, as a Hermitian matrix is.
            extend_add(Kind::Definite, end - start, |j, top| self.column(side, start + j, start + top), &rows, slab);
        }
    }

    /// Frees the slabs that hold none but the first so many columns.
    pub(super) fn release(&mut self, columns: usize) {
        let count = self.ends.partition_point(|&end| end <= columns);
        self.slabs[..count].fill_with(Vec::new);
    }
}

impl<S> IntoIterator for Slabs<S> {
    type Item = Slab<S>;
    type IntoIter = std::vec::IntoIter<Slab<S>>;

    fn into_iter(self) -> Self::IntoIter {
        self.slabs.into_iter()
    }
}
