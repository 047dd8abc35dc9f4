//! The numeric phase (Duff and Reid 1983; Liu 1992). For each front of the assembly tree, in postorder:
//!
//! 1. Assemble F from the pivots' rows and columns of A, and the children's contribution blocks.
//! 2. Eliminate the pivots. Those that are too weak are delayed, and become candidates in the parent.
//! 3. Hand the pivot columns to the caller, and keep the contribution block F₂₂ − F₂₁ F₁₁⁻¹ F₁₂ for the parent.

use super::Analysis;
use super::assembly_tree::SymbolicFront;
use super::buffers::{Buffers, LARGE_FRONT, is_near_root};
use super::contribution::Contribution;
use super::large_front::LargeFront;
use super::panels::Drafts;
use super::slabbing::Slabbing;
use super::slabs::{Side, Slabs};
use crate::kernels::dense::Square;
use crate::kernels::front::low_rank::Block;
use crate::kernels::front::{self, Pivots, Rules};
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank, Scalar, Workers};
use faer::MatRef;
use std::ops::Range;
use std::sync::Mutex;

/// How fronts are eliminated.
#[derive(Clone, Copy)]
pub struct Pivoting {
    pub kind: Kind,
    pub rank: Rank,
    /// Whether a front in which Cholesky's method breaks down is factored with pivoting, with the others left alone.
    pub is_adaptive: bool,
    /// Whether the columns of the halo are formed. Only Cholesky's method can do without.
    pub forms_schur: bool,
    /// As in a front's rules. It needs a halo with all the rows that the eliminated unknowns touch.
    pub replaces_null_pivots: bool,
}

impl Pivoting {
    /// The rules for a front. One above an indefinite front mostly is so too, and Cholesky's method would be lost work.
    pub(super) fn rules(self, is_indefinite: bool, workers: &Workers) -> Rules<'_> {
        let Self { kind, rank, replaces_null_pivots, .. } = self;
        if kind == Kind::Definite && is_indefinite {
            Rules { kind: Kind::Indefinite, rank: Rank::Deficient, replaces_null_pivots, workers }
        } else {
            Rules { kind, rank, replaces_null_pivots, workers }
        }
    }
}

/// An eliminated front, or one slab of a large front.
pub struct EliminatedFront<'a, S> {
    /// The factors in the rows and columns of the pivots, and the contribution block in the rest.
    pub entries: MatRef<'a, S>,
    /// For a slab, the rows of L that follow those, and then the same of Uᴴ.
    pub blocks: &'a [Vec<Block<S>>],
    /// The unknowns of its columns and the equations of its rows: the eliminated, the delayed, and the others.
    pub unknowns: &'a [u32],
    pub equations: &'a [u32],
    /// The number of unknowns that were eliminated.
    pub count: usize,
    /// The factorization that eliminated them.
    pub kind: Kind,
    pub pivots: Pivots,
}

impl<S: Field> EliminatedFront<'_, S> {
    /// The factors on the columns of L, and then on those of Uᴴ, after which each has the root of the pivots.
    pub fn weights(&self) -> Vec<Vec<f64>> {
        front::weights(self.kind, self.entries, &self.pivots)
    }

    /// Its pivots: l_kk² in L Lᴴ, the eigenvalues of B in L B Lᴴ, and u_kk in L U.
    pub fn pivot_values(&self) -> impl Iterator<Item = Scalar> {
        (0..self.count).map(|k| match self.kind {
            Kind::Definite => Scalar::from_real(self.entries[(k, k)].modulus_squared()),
            Kind::Indefinite => Scalar::from_real(1.0 / self.pivots.middle.eigenvalue(k)),
            Kind::General => self.entries[(k, k)].widen(),
        })
    }
}

/// Takes each front as it is eliminated.
pub type Store<'a, S> = &'a mut dyn FnMut(EliminatedFront<S>) -> Result<(), Breakdown>;

/// The workspace of factorizations. After one, it holds the Schur complement.
#[derive(Default)]
pub struct Fronts<S> {
    /// The eliminated fronts whose parents are yet to be assembled. In the end, only the root is left.
    contributions: Vec<Contribution<S>>,
    buffers: Buffers<S>,
    /// Where a caller may collect the factor.
    pub(super) drafts: Drafts<S>,
    /// Each unknown's row in the current front.
    row_of_unknown: Vec<u32>,
    /// For each row of a child's contribution block, its row in the current front.
    relative_indices: Vec<u32>,
}

/// The matrix that is being factored, and how.
pub struct Input<'a, S> {
    pub(super) pivoting: Pivoting,
    matrix: &'a Csr<S>,
    /// Aᴴ, unless A is Hermitian. Its rows give the columns of A.
    adjoint: Option<Csr<S>>,
    /// Dense blocks that are added to A. Block j is assembled with unknown j, whose row has the block's unknowns.
    blocks: Mutex<Vec<Option<Contribution<S>>>>,
    /// `None` if every front is to be held whole.
    pub(super) slabbing: Option<Slabbing>,
    pub(super) analysis: &'a Analysis,
    largest_front: usize,
}

impl<'a, S: Field> Input<'a, S> {
    /// For an equilibrated matrix that has the analysed pattern.
    pub fn new(pivoting: Pivoting, matrix: &'a Csr<S>, analysis: &'a Analysis) -> Self {
        let adjoint = if pivoting.kind == Kind::General { Some(matrix.adjoint()) } else { None };
        let largest_front = analysis.largest_front();
        Self { pivoting, matrix, adjoint, blocks: Mutex::default(), slabbing: None, analysis, largest_front }
    }

    /// The same with the large fronts in slabs, and with dense `blocks` whose unknowns are in the order of elimination.
    pub fn by_slabs(self, slabbing: Slabbing, blocks: Vec<Contribution<S>>) -> Self {
        Self { slabbing: Some(slabbing), blocks: Mutex::new(blocks.into_iter().map(Some).collect()), ..self }
    }

    /// Gives up the blocks that are assembled with some unknowns.
    fn take_blocks(&self, unknowns: &[u32]) -> Vec<Contribution<S>> {
        let mut blocks = self.blocks.lock().expect("no thread fails while it holds them");
        unknowns.iter().filter_map(|&unknown| blocks.get_mut(unknown as usize)?.take()).collect()
    }
}

/// What a factorization leaves: the Schur complement on the unknowns that found no pivot, and on the halo.
pub struct Remainder<S> {
    pub entries: Slabs<S>,
    /// Those of its columns, and of its rows. In a general matrix, the first ones may differ.
    pub unknowns: Vec<u32>,
    pub equations: Vec<u32>,
    /// The number of unknowns that found no pivot. They come first.
    pub delayed: usize,
}

/// The terms whose sum is one front.
#[derive(Clone, Copy)]
struct Terms<'a> {
    /// The unknowns whose rows and columns of A, from the diagonal on, enter here.
    arrowheads: &'a [u32],
    /// The children are the contributions from this one on.
    first_child: usize,
}

impl<S: Field> Fronts<S> {
    /// Eliminates the analysed unknowns, and gives each front to `store`.
    pub fn eliminate_all(&mut self, input: &Input<S>, store: Store<S>) -> Result<(), Breakdown> {
        self.begin(input);
        self.eliminate_run(input, 0..input.analysis.tree.len(), &Workers::default(), store)
    }

    /// Forgets the last factorization, and prepares for this one.
    pub(super) fn begin(&mut self, input: &Input<S>) {
        self.release_contributions(0);
        self.row_of_unknown.resize(input.matrix.rows(), 0);
        if input.largest_front > LARGE_FRONT && input.slabbing.is_none() {
            self.buffers.reserve_stack(input.pivoting.kind, &input.analysis.tree);
        }
    }

    /// Eliminates consecutive fronts, whose children must be among them or be waiting here. Threads share the large ones.
    pub(super) fn eliminate_run(
        &mut self,
        input: &Input<S>,
        run: Range<usize>,
        workers: &Workers,
        store: Store<S>,
    ) -> Result<(), Breakdown> {
        for symbolic in run.map(|number| input.analysis.tree.front(number)) {
            let terms = self.terms(input, symbolic);
            let mut current = self.next_front(input, symbolic, terms);
            let given = input.take_blocks(terms.arrowheads);
            let has_slabs =
                self.contributions[terms.first_child..].iter().chain(&given).any(|term| term.slabs.is_some());
            if input.slabbing.is_some_and(|slabbing| has_slabs || current.unknowns.len() > slabbing.beyond) {
                let terms_in_slabs = self.take_in_slabs(input, terms, given);
                let front = LargeFront::new(input, terms.arrowheads, &self.row_of_unknown, terms_in_slabs, current);
                self.contributions.push(front.eliminate(workers, store)?);
                continue;
            }
            current.front = self.buffers.take(current.unknowns.len(), input.largest_front);
            let (kind, pivots) = self.eliminate(input, terms, workers, &mut current)?;

            self.release_contributions(terms.first_child);
            if symbolic.is_root || is_near_root(symbolic.unknowns.len(), input.largest_front) {
                self.buffers.trim_stack();
            }
            store(EliminatedFront {
                entries: current.front.view(),
                blocks: &[],
                unknowns: &current.unknowns,
                equations: current.equations(),
                count: current.pivots,
                kind,
                pivots,
            })?;
            if !symbolic.is_root {
                self.buffers.pack_if_large(input.pivoting.kind, &mut current);
            }
            self.contributions.push(current);
        }
        Ok(())
    }

    /// Gives up the contribution blocks of a front's children, after those that are `given` with it.
    fn take_in_slabs(
        &mut self,
        input: &Input<S>,
        terms: Terms,
        given: Vec<Contribution<S>>,
    ) -> Vec<(Vec<u32>, Slabs<S>)> {
        let mut in_slabs = Vec::new();
        for mut term in given.into_iter().chain(self.contributions.drain(terms.first_child..)) {
            let targets = term.block_unknowns().iter().map(|&unknown| self.row_of_unknown[unknown as usize]).collect();
            in_slabs.push((targets, term.take_slabs(input.pivoting.kind)));
            self.buffers.give_back(term);
        }
        in_slabs
    }

    /// Gives up the contributions that are waiting, for another workspace to [`Fronts::adopt`]. None may lie on the stack.
    pub(super) fn hand_over(&mut self) -> Vec<Contribution<S>> {
        std::mem::take(&mut self.contributions)
    }

    pub(super) fn adopt(&mut self, contributions: Vec<Contribution<S>>) {
        self.contributions.extend(contributions);
    }

    /// The Schur complement left by the last factorization; its lower triangle if the matrix is Hermitian.
    pub fn schur(&self) -> MatRef<'_, S> {
        let root = self.root();
        root.front.view().get(root.pivots.., root.pivots..)
    }

    /// Gives up that Schur complement.
    pub(super) fn into_remainder(mut self, kind: Kind) -> Remainder<S> {
        let root = &mut self.contributions[0];
        Remainder {
            entries: root.take_slabs(kind),
            unknowns: root.block_unknowns().to_vec(),
            equations: root.equations()[root.pivots..].to_vec(),
            delayed: root.delayed,
        }
    }

    /// The unknowns that found no pivot, even in the root.
    pub fn without_pivot(&self) -> &[u32] {
        self.root().delayed_unknowns()
    }

    /// The last front of a completed factorization.
    fn root(&self) -> &Contribution<S> {
        &self.contributions[0]
    }

    /// Frees the contributions from the one numbered `first` on.
    fn release_contributions(&mut self, first: usize) {
        for contribution in self.contributions.drain(first..) {
            self.buffers.give_back(contribution);
        }
    }

    /// The terms of the next front. If the Schur complement is wanted, the root also takes the entries among the halo.
    fn terms<'a>(&self, input: &Input<S>, symbolic: SymbolicFront<'a>) -> Terms<'a> {
        let takes_halo = symbolic.is_root && input.pivoting.forms_schur;
        let arrowheads = if takes_halo { symbolic.unknowns } else { &symbolic.unknowns[..symbolic.pivots] };
        Terms { arrowheads, first_child: self.contributions.len() - symbolic.children }
    }

    /// The next front, without entries. The unknowns that its children delayed come before its own pivots.
    fn next_front(&mut self, input: &Input<S>, symbolic: SymbolicFront, terms: Terms) -> Contribution<S> {
        let children = &self.contributions[terms.first_child..];
        let with_delayed = |list: fn(&Contribution<S>) -> &[u32]| -> Vec<u32> {
            let delayed = children.iter().flat_map(|child| &list(child)[child.pivots..][..child.delayed]);
            delayed.chain(symbolic.unknowns).copied().collect()
        };
        let unknowns = with_delayed(|child| &child.unknowns);
        let equations = (input.pivoting.kind == Kind::General).then(|| with_delayed(Contribution::equations));
        let candidates = unknowns.len() - symbolic.unknowns.len() + symbolic.pivots;

        for (row, &unknown) in unknowns.iter().enumerate() {
            self.row_of_unknown[unknown as usize] = row as u32;
        }
        let mut current = Contribution::new(Square::default(), unknowns, candidates);
        current.is_indefinite = children.iter().any(|child| child.is_indefinite);
        current.equations = equations;
        if !input.pivoting.forms_schur {
            current.columns = symbolic.unknowns.partition_point(|&i| (i as usize) < input.analysis.eliminated);
        }
        current
    }

    /// Assembles a front, eliminates as many of its candidates as can be, and delays the others. Returns the
    /// factorization that has done so.
    fn eliminate(
        &mut self,
        input: &Input<S>,
        terms: Terms,
        workers: &Workers,
        current: &mut Contribution<S>,
    ) -> Result<(Kind, Pivots), Breakdown> {
        let mut rules = input.pivoting.rules(current.is_indefinite, workers);
        self.assemble(input, terms, current);
        let mut result = front::eliminate(rules, &mut current.front, current.columns, current.pivots);
        if result.is_err() && input.pivoting.is_adaptive && rules.kind == Kind::Definite {
            rules = input.pivoting.rules(true, workers);
            self.assemble(input, terms, current);
            result = front::eliminate(rules, &mut current.front, current.columns, current.pivots);
        }
        let pivots = result.map_err(|breakdown| breakdown.renumbered(&current.unknowns))?;
        current.follow(&pivots);
        current.is_indefinite |= pivots.indefinite;
        Ok((rules.kind, pivots))
    }

    /// F ← the arrowheads of A + the contribution blocks of the children.
    fn assemble(&mut self, input: &Input<S>, terms: Terms, current: &mut Contribution<S>) {
        let kind = input.pivoting.kind;
        let front = &mut current.front;
        front.clear_columns(kind, current.unknowns.len(), current.columns);
        let row_of_unknown = &self.row_of_unknown[..];
        for &unknown in terms.arrowheads {
            let diagonal = row_of_unknown[unknown as usize] as usize;
            let column = front.column_mut(diagonal);
            input.visit_arrowhead(Side::Lower, unknown, |i, value| column[row_of_unknown[i] as usize] += value);
            if kind == Kind::General {
                input.visit_arrowhead(Side::Upper, unknown, |i, value| {
                    front.column_mut(row_of_unknown[i] as usize)[diagonal] += value.conjugate();
                });
            }
        }
        for child in &self.contributions[terms.first_child..] {
            let rows = child.block_unknowns().iter().map(|&unknown| row_of_unknown[unknown as usize]);
            self.relative_indices.clear();
            self.relative_indices.extend(rows);
            child.add_to(kind, self.buffers.stack(), &self.relative_indices, front);
        }
    }
}

impl<S: Field> Input<'_, S> {
    /// Visits the entries (i, j) of A from the diagonal down, or those of Aᴴ below it, in the order of elimination.
    #[inline(always)]
    pub(super) fn visit_arrowhead(&self, side: Side, j: u32, mut visit: impl FnMut(usize, S)) {
        let positions = self.analysis.tree.positions();
        let (by_columns, top) = match side {
            Side::Lower => (self.adjoint.as_ref().unwrap_or(self.matrix), positions[j as usize]),
            Side::Upper => (self.matrix, positions[j as usize] + 1),
        };
        for (i, value) in by_columns.row(j as usize) {
            if positions[i] >= top {
                visit(i, value.conjugate());
            }
        }
    }
}
