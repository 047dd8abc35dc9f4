//! A dense matrix in slabs of columns, each with memory of its own, so that it can be freed as it is used.

use super::contribution::extend_add;
use super::slabbing::Slabbing;
use crate::kernels::dense::Square;
use crate::kernels::front::low_rank::{Block, SIDE, WIDEST_SIDE};
use crate::kernels::front::slab::Slab;
use crate::kernels::{Field, Kind};
use faer::linalg::matmul::matmul;
use faer::{Accum, MatRef, Par};
use std::ops::Range;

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

/// A slab that waits to be added to a front.
pub enum Waiting<S> {
    Whole(Slab<S>),
    /// Its rows, and for each side its blocks from the diagonal down.
    Compressed(usize, Vec<Vec<Block<S>>>),
}

impl<S: Field> Waiting<S> {
    /// It is compressed if it is tall enough.
    pub fn new(slab: Slab<S>, slabbing: Slabbing) -> Self {
        let ((rows, columns), tolerance) = (slab[0].view().shape(), slabbing.of_updates());
        if rows <= slabbing.waits_whole_up_to || columns > WIDEST_SIDE {
            return Self::Whole(slab);
        }
        let weights = vec![1.0; columns];
        let blocks_of = |side: &Square<S>| {
            let below = (columns..rows).step_by(WIDEST_SIDE).map(|top| (top..rows.min(top + WIDEST_SIDE), tolerance));
            let cuts = [(0..columns, 0.0)].into_iter().chain(below);
            cuts.map(|(cut, tolerance)| Block::new(side.view().get(cut, ..), &weights, tolerance)).collect()
        };
        Self::Compressed(rows, slab.iter().map(blocks_of).collect())
    }

    fn columns(&self) -> usize {
        match self {
            Self::Whole(slab) => slab[0].view().ncols(),
            Self::Compressed(_, sides) => sides[0][0].inner.ncols(),
        }
    }

    fn into_whole(self) -> Slab<S> {
        let columns = self.columns();
        match self {
            Self::Whole(slab) => slab,
            Self::Compressed(rows, sides) => sides.iter().map(|blocks| expanded(rows, blocks, 0..columns)).collect(),
        }
    }
}

/// Some columns of a stack of blocks with so many rows.
fn expanded<S: Field>(rows: usize, blocks: &[Block<S>], columns: Range<usize>) -> Square<S> {
    let mut entries = Square::with_columns(rows, columns.len());
    let mut rest = entries.view_mut();
    for Block { basis, inner, .. } in blocks {
        let (mut target, below) = rest.split_at_row_mut(basis.as_ref().unwrap_or(inner).nrows());
        let inner = inner.get(.., columns.clone());
        match basis {
            None => target.copy_from(inner),
            Some(basis) => matmul(target, Accum::Add, basis, inner, S::UNIT, Par::Seq),
        }
        rest = below;
    }
    entries
}

/// The slabs from left to right. Each begins at its own diagonal.
#[derive(Default)]
pub struct Slabs<S> {
    slabs: Vec<Waiting<S>>,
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
            slabs.push(Waiting::Whole(sides.collect()));
        }
        slabs
    }

    pub fn push(&mut self, slab: Waiting<S>) {
        self.ends.push(self.ends.last().unwrap_or(&0) + slab.columns());
        self.slabs.push(slab);
    }

    /// The number of slabs.
    pub(crate) fn len(&self) -> usize {
        self.slabs.len()
    }

    /// The slabs with all their entries, one at a time.
    pub fn into_whole(self) -> impl Iterator<Item = Slab<S>> {
        self.slabs.into_iter().map(Waiting::into_whole)
    }

    /// Entry (i, j) as a function.
    pub fn into_entries(mut self) -> impl Fn(usize, usize) -> S {
        let ends = std::mem::take(&mut self.ends);
        let slabs: Vec<Slab<S>> = self.into_whole().collect();
        move |i, j| {
            let number = ends.partition_point(|&end| end <= i.min(j));
            let slab = &slabs[number];
            let first = ends[number] - slab[0].view().ncols();
            if i >= j {
                slab[0].column(j - first)[i - first]
            } else {
                slab[slab.len() - 1].column(i - first)[j - first].conjugate()
            }
        }
    }

    /// The extend-add into one side of a parent's slab, which begins at the parent's column `first`.
    pub(super) fn add_to(&self, side: Side, targets: &[u32], first: usize, slab: &mut Square<S>) {
        let columns_before = |end: usize| targets.partition_point(|&target| (target as usize) < end);
        let (mut start, end) = (columns_before(first), columns_before(first + slab.view().ncols()));
        while start < end {
            let number = self.ends.partition_point(|&end| end <= start);
            let (waiting, count) = (&self.slabs[number], self.ends[number].min(end) - start);
            let skipped = start + waiting.columns() - self.ends[number];
            let (source, left) = match waiting {
                Waiting::Whole(sides) => (&sides[side as usize], skipped),
                Waiting::Compressed(rows, sides) => {
                    (&expanded(*rows, &sides[side as usize], skipped..skipped + count), 0)
                }
            };
            let rows: Vec<u32> = targets[start..].iter().map(|&target| target - first as u32).collect();
            // Each side is a triangle, as a Hermitian matrix is.
            extend_add(Kind::Definite, count, |j, top| &source.column(left + j)[skipped + top..], &rows, slab);
            start += count;
        }
    }

    /// Frees the slabs that hold none but the first so many columns.
    pub(super) fn release(&mut self, columns: usize) {
        let count = self.ends.partition_point(|&end| end <= columns);
        self.slabs[..count].fill_with(|| Waiting::Whole(Vec::new()));
    }
}
