//! A large front of a direct solver, which is never held whole. From left to right, each slab of its columns is
//!
//! 1. assembled, after which the children's slabs that it has used are freed;
//! 2. updated with the blocks of the factors so far, Fᵢⱼ ← Fᵢⱼ − Σₖ Lᵢₖ Uₖⱼ;
//! 3. if its columns are candidates, eliminated and cut into blocks. Those that find no pivot join the next slab.
//!
//! With a tolerance, blocks of low rank replace those of L and U, and the factorization is that of a nearby matrix.
//! This is the left-looking block low-rank method of Amestoy and others (2019).

use super::contribution::Contribution;
use super::fronts::{EliminatedFront, Input, Store};
use super::slabbing::Slabbing;
use super::slabs::{Side, Slabs, Waiting};
use crate::kernels::dense::Square;
use crate::kernels::front::low_rank::{Block, SIDE, Terms, WIDEST_SIDE};
use crate::kernels::front::products::Products;
use crate::kernels::front::slab::{self, Slab};
use crate::kernels::front::{self, Pivots, Tridiagonal};
use crate::kernels::{Breakdown, Field, Kind, Workers, WorkspacePool, room};
use faer::reborrow::ReborrowMut;
use faer::{Mat, MatMut};
use std::ops::Range;

/// The order beyond which a front has the widest blocks.
const WIDEST_BEYOND: usize = 3000;

/// What is left of an eliminated slab for the updates of later ones.
struct Step<S> {
    /// For each side, the blocks in the rows of the slabs to come.
    blocks: Vec<Vec<Block<S>>>,
    /// B of L B Lᴴ.
    middle: Tridiagonal,
}

impl<S: Field> Step<S> {
    /// The block of a side in the rows of the slab that is so many from the end.
    fn block(&self, side: usize, from_end: usize) -> &Block<S> {
        &self.blocks[side][self.blocks[side].len() - from_end]
    }
}

/// A front in progress.
pub(super) struct LargeFront<'a, S> {
    input: &'a Input<'a, S>,
    slabbing: Slabbing,
    /// The unknowns whose rows and columns of A enter here, and the place of each unknown in the front as it began.
    arrowheads: &'a [u32],
    places: &'a [u32],
    /// The children's contribution blocks, each with the places of its unknowns.
    terms: Vec<(Vec<u32>, Slabs<S>)>,
    /// The columns of each slab: those of the candidates, and then those of the others. Blocks have the same rows.
    cuts: Vec<Range<usize>>,
    candidates: usize,
    steps: Vec<Step<S>>,
    products: WorkspacePool<Products<S>>,
    front: Contribution<S>,
}

impl<'a, S: Field> LargeFront<'a, S> {
    /// For a `front` that has its unknowns and no entries.
    pub fn new(
        input: &'a Input<'a, S>,
        arrowheads: &'a [u32],
        places: &'a [u32],
        terms: Vec<(Vec<u32>, Slabs<S>)>,
        front: Contribution<S>,
    ) -> Self {
        assert!(terms.iter().all(|(targets, _)| targets.is_sorted()), "a term in another order than its front");
        let side = if front.unknowns.len() > WIDEST_BEYOND { WIDEST_SIDE } else { SIDE };
        let cut = |all: Range<usize>| all.clone().step_by(side).map(move |first| first..all.end.min(first + side));
        let cuts = cut(0..front.pivots).chain(cut(front.pivots..front.unknowns.len())).collect();
        let slabbing = input.slabbing.expect("an input that goes by slabs");
        Self {
            input,
            slabbing,
            arrowheads,
            places,
            terms,
            cuts,
            candidates: front.pivots,
            steps: Vec::new(),
            products: Default::default(),
            front,
        }
    }

    /// Gives each eliminated slab to `store`, and returns the front with its contribution block.
    pub fn eliminate(mut self, workers: &Workers, store: Store<S>) -> Result<Contribution<S>, Breakdown> {
        let of_candidates = self.cuts.partition_point(|cut| cut.start < self.candidates);
        let mut delayed = None;
        self.front.pivots = 0;
        for number in 0..of_candidates {
            let (slab, kind, pivots) = self.eliminate_slab(number, delayed.as_ref(), workers)?;
            self.release(number + 1);
            delayed = (pivots.count < slab[0].view().ncols()).then(|| slab::joined(&slab, pivots.count, None));
            self.keep(number, &slab, kind, pivots, workers, store)?;
        }

        let mut slabs = Slabs::default();
        delayed.into_iter().for_each(|slab| slabs.push(Waiting::Whole(slab)));
        for first in (of_candidates..self.cuts.len()).step_by(workers.count()) {
            let end = self.cuts.len().min(first + workers.count());
            let formed =
                workers.map(end - first, |k| Waiting::new(self.form(first + k, &Workers::default()), self.slabbing));
            formed.into_iter().for_each(|slab| slabs.push(slab));
            self.release(end);
        }
        self.front.delayed = self.candidates - self.front.pivots;
        self.front.slabs = Some(slabs);
        Ok(self.front)
    }

    /// Forms a slab, and eliminates what can be of it and of the columns that earlier ones have `delayed`.
    fn eliminate_slab(
        &mut self,
        number: usize,
        delayed: Option<&Slab<S>>,
        workers: &Workers,
    ) -> Result<(Slab<S>, Kind, Pivots), Breakdown> {
        let pivoting = self.input.pivoting;
        let rules = pivoting.rules(self.front.is_indefinite || delayed.is_some(), workers);
        let mut slab = self.form(number, workers);
        if let Some(delayed) = delayed {
            slab = slab::joined(delayed, 0, Some(&slab));
        }
        match slab::eliminate(rules, &mut slab) {
            Ok(pivots) => Ok((slab, rules.kind, pivots)),
            Err(_) if pivoting.is_adaptive && rules.kind == Kind::Definite => {
                self.front.is_indefinite = true;
                self.eliminate_slab(number, delayed, workers)
            }
            Err(breakdown) => Err(breakdown.renumbered(&self.front.unknowns[self.front.pivots..])),
        }
    }

    /// Cuts an eliminated slab into blocks, and has them stored.
    fn keep(
        &mut self,
        number: usize,
        slab: &Slab<S>,
        kind: Kind,
        pivots: Pivots,
        workers: &Workers,
        store: Store<S>,
    ) -> Result<(), Breakdown> {
        let first = self.front.pivots;
        let (count, width) = (pivots.count, slab[0].view().ncols());
        let later = &self.cuts[number + 1..];
        let mut blocks = Vec::new();
        for (side, weights) in slab.iter().zip(front::weights(kind, slab[0].view(), &pivots)) {
            let rows_of = |k: usize| side.view().get(later[k].start - first..later[k].end - first, ..count);
            blocks.push(workers.map(later.len(), |k| Block::new(rows_of(k), &weights, self.slabbing.tolerance)));
        }
        self.front.permute_from(first, &pivots);
        self.front.pivots += count;
        let middle = pivots.blocks.clone();
        store(EliminatedFront {
            entries: slab[0].view().get(..width, ..),
            blocks: &blocks,
            unknowns: &self.front.unknowns[first..],
            equations: &self.front.equations()[first..],
            count,
            kind,
            pivots,
        })?;
        self.steps.push(Step { blocks, middle });
        Ok(())
    }

    /// Frees what only the first so many slabs need.
    fn release(&mut self, slabs: usize) {
        let end = self.cuts[slabs - 1].end;
        for (targets, term) in &mut self.terms {
            term.release(targets.partition_point(|&target| (target as usize) < end));
        }
        for blocks in self.steps.iter_mut().flat_map(|step| &mut step.blocks) {
            blocks.drain(..blocks.len() + slabs - self.cuts.len());
        }
    }

    /// A slab, assembled and updated.
    fn form(&self, number: usize, workers: &Workers) -> Slab<S> {
        let sides = Side::all(self.input.pivoting.kind);
        let mut slab: Slab<S> = sides.iter().map(|&side| self.assemble(side, self.cuts[number].clone())).collect();
        let from_end = self.cuts.len() - number;
        // A side is updated by its own blocks times those of the other, or of L B if there is one side.
        for (side, entries) in slab.iter_mut().enumerate() {
            let right: Vec<_> =
                self.steps.iter().map(|step| Right::new(step, sides.len() - 1 - side, from_end)).collect();
            let mut targets = Vec::with_capacity(from_end);
            let mut rest = entries.view_mut();
            for (k, cut) in self.cuts[number..].iter().enumerate() {
                let (target, below) = rest.split_at_row_mut(cut.len());
                targets.push((from_end - k, target));
                rest = below;
            }
            workers.map_with(targets, || (), |(), (from_end, target)| self.update(target, side, from_end, &right));
        }
        slab
    }

    /// One side of some columns of F: the arrowheads of A and the children's contribution blocks.
    fn assemble(&self, side: Side, columns: Range<usize>) -> Square<S> {
        let mut entries = Square::with_columns(self.front.unknowns.len() - columns.start, columns.len());
        let before =
            |end: usize| self.arrowheads.partition_point(|&unknown| (self.places[unknown as usize] as usize) < end);
        let place = |unknown: usize| self.places[unknown] as usize - columns.start;
        for &unknown in &self.arrowheads[before(columns.start)..before(columns.end)] {
            let column = entries.column_mut(place(unknown as usize));
            self.input.visit_arrowhead(side, unknown, |i, value| column[place(i)] += value);
        }
        for (targets, term) in &self.terms {
            term.add_to(side, targets, columns.start, &mut entries);
        }
        entries
    }

    /// Fᵢⱼ ← Fᵢⱼ − Σₖ Lᵢₖ Uₖⱼ, for the block in the rows of the slab that is so many from the end.
    fn update(&self, mut target: MatMut<S>, side: usize, from_end: usize, right: &[Right<S>]) {
        let tolerance = self.slabbing.of_updates();
        self.products.lend(|products| {
            for (step, right) in self.steps.iter().zip(right) {
                let left = step.block(side, from_end);
                let terms = (left.terms(right.block.size(), tolerance), right.terms(left.size(), tolerance));
                products.subtract(target.rb_mut(), terms.0, terms.1);
            }
            products.finish(target);
        });
    }
}

/// The block Uₖⱼᴴ that one step has for the slab being formed.
struct Right<'a, S> {
    block: &'a Block<S>,
    /// In L B Lᴴ, its inner factor times B.
    weighted: Option<Mat<S>>,
}

impl<'a, S: Field> Right<'a, S> {
    fn new(step: &'a Step<S>, side: usize, from_end: usize) -> Self {
        let block = step.block(side, from_end);
        let weighted = (!step.middle.is_identity()).then(|| {
            let mut product = room::zeros(block.inner.nrows(), block.inner.ncols());
            step.middle.multiply(block.inner.as_ref(), 0..block.inner.ncols(), product.as_mut());
            product
        });
        Self { block, weighted }
    }

    /// As [`Block::terms`].
    fn terms(&self, other: f64, tolerance: f64) -> Terms<'_, S> {
        let Terms { basis, inner } = self.block.terms(other, tolerance);
        Terms { basis, inner: self.weighted.as_ref().map_or(inner, |weighted| weighted.get(..inner.nrows(), ..)) }
    }
}
