//! The numeric phase (Duff and Reid 1983; Liu 1992). For each front of the assembly tree, in postorder:
//!
//! 1. Assemble F from the pivots' rows and columns of A, and the children's contribution blocks.
//! 2. Eliminate the pivots. Those that are too weak are delayed, and become candidates in the parent.
//! 3. Hand the pivot columns to the caller, and keep the contribution block F₂₂ − F₂₁ F₁₁⁻¹ F₁₂ for the parent.

use super::Analysis;
use super::assembly_tree::SymbolicFront;
use super::buffers::{Buffers, LARGE_FRONT, is_near_root};
use super::contribution::{Contribution, extend_add};
use super::panels::Drafts;
use crate::kernels::dense::Square;
use crate::kernels::front::{self, Pivots, Rules};
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank, Scalar, Workers};
use faer::MatRef;
use std::ops::Range;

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

/// An eliminated front.
pub struct EliminatedFront<'a, S> {
    /// The factors in the rows and columns of the pivots, and the contribution block in the rest.
    pub entries: MatRef<'a, S>,
    /// The unknowns of its columns and the equations of its rows: the eliminated, the delayed, and the others.
    pub unknowns: &'a [u32],
    pub equations: &'a [u32],
    /// The number of unknowns that were eliminated.
    pub count: usize,
    /// The number of unknowns that found no pivot.
    pub delayed: usize,
    /// The factorization that eliminated them.
    pub kind: Kind,
    pub pivots: Pivots,
}

impl<S: Field> EliminatedFront<'_, S> {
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
    pivoting: Pivoting,
    matrix: &'a Csr<S>,
    /// Aᴴ, unless A is Hermitian. Its rows give the columns of A.
    adjoint: Option<Csr<S>>,
    /// Dense blocks that are added to A. Block j is assembled with unknown j, whose row has the block's unknowns.
    blocks: &'a [Contribution<S>],
    pub(super) analysis: &'a Analysis,
    largest_front: usize,
}

impl<'a, S: Field> Input<'a, S> {
    /// For an equilibrated matrix that has the analysed pattern.
    pub fn new(pivoting: Pivoting, matrix: &'a Csr<S>, blocks: &'a [Contribution<S>], analysis: &'a Analysis) -> Self {
        let adjoint = if pivoting.kind == Kind::General { Some(matrix.adjoint()) } else { None };
        Self { pivoting, matrix, adjoint, blocks, analysis, largest_front: analysis.largest_front() }
    }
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
        if input.largest_front > LARGE_FRONT {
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
            let mut current = self.allocate(input, symbolic, terms);
            let (kind, pivots) = self.eliminate(input, terms, workers, &mut current)?;

            self.release_contributions(terms.first_child);
            if symbolic.is_root || is_near_root(symbolic.unknowns.len(), input.largest_front) {
                self.buffers.trim_stack();
            }
            store(EliminatedFront {
                entries: current.front.view(),
                unknowns: &current.unknowns,
                equations: current.equations(),
                count: current.pivots,
                delayed: current.delayed,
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

    /// Gives up the contributions that are waiting, for another workspace to [`Fronts::adopt`].
    pub(super) fn hand_over(&mut self) -> Vec<Contribution<S>> {
        let mut contributions = std::mem::take(&mut self.contributions);
        for contribution in contributions.iter_mut().rev() {
            self.buffers.let_go(contribution);
        }
        self.buffers.trim_stack();
        contributions
    }

    pub(super) fn adopt(&mut self, contributions: Vec<Contribution<S>>) {
        self.contributions.extend(contributions);
    }

    /// The Schur complement left by the last factorization; its lower triangle if the matrix is Hermitian.
    pub fn schur(&self) -> MatRef<'_, S> {
        let root = self.root();
        root.front.view().get(root.pivots.., root.pivots..)
    }

    /// The unknowns of the Schur complement: first those that found no pivot, then the halo.
    pub fn remaining(&self) -> &[u32] {
        self.root().block_unknowns()
    }

    /// The equations of its rows. In a general matrix, the first ones may differ from those unknowns.
    pub fn remaining_equations(&self) -> &[u32] {
        &self.root().equations()[self.root().pivots..]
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

    /// The next front, not yet assembled. The unknowns that its children delayed come before its own pivots.
    fn allocate(&mut self, input: &Input<S>, symbolic: SymbolicFront, terms: Terms) -> Contribution<S> {
        let children = &self.contributions[terms.first_child..];
        let with_delayed = |list: fn(&Contribution<S>) -> &[u32]| -> Vec<u32> {
            let delayed = children.iter().flat_map(|child| &list(child)[child.pivots..][..child.delayed]);
            delayed.chain(symbolic.unknowns).copied().collect()
        };
        let unknowns = with_delayed(|child| &child.unknowns);
        let equations = (input.pivoting.kind == Kind::General).then(|| with_delayed(Contribution::equations));
        let candidates = unknowns.len() - symbolic.unknowns.len() + symbolic.pivots;

        let buffer = self.buffers.take(unknowns.len(), input.largest_front);
        let mut current = Contribution::new(buffer, unknowns, candidates);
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
        let Pivoting { kind, rank, is_adaptive, replaces_null_pivots, .. } = input.pivoting;
        let asked = Rules { kind, rank, replaces_null_pivots, workers };
        let pivoted = Rules { kind: Kind::Indefinite, rank: Rank::Deficient, ..asked };
        // A front above an indefinite one mostly is so too, and a failed Cholesky factorization would be lost work.
        let has_indefinite_child = self.contributions[terms.first_child..].iter().any(|child| child.is_indefinite);
        let mut rules = if kind == Kind::Definite && has_indefinite_child { pivoted } else { asked };

        self.assemble(input, terms, current);
        let mut result = front::eliminate(rules, &mut current.front, current.columns, current.pivots);
        if result.is_err() && is_adaptive && rules.kind == Kind::Definite {
            rules = pivoted;
            self.assemble(input, terms, current);
            result = front::eliminate(rules, &mut current.front, current.columns, current.pivots);
        }
        let pivots = result.map_err(|breakdown| breakdown.renumbered(&current.unknowns))?;
        current.follow(&pivots);
        current.is_indefinite = has_indefinite_child || pivots.indefinite;
        Ok((rules.kind, pivots))
    }

    /// F ← the arrowheads of A + the blocks that are given with them + the contribution blocks of the children.
    fn assemble(&mut self, input: &Input<S>, terms: Terms, current: &mut Contribution<S>) {
        let kind = input.pivoting.kind;
        let front = &mut current.front;
        front.clear_columns(kind, current.unknowns.len(), current.columns);
        let row_of_unknown = &mut self.row_of_unknown[..];
        for (row, &unknown) in current.unknowns.iter().enumerate() {
            row_of_unknown[unknown as usize] = row as u32;
        }
        for &unknown in terms.arrowheads {
            input.add_arrowhead(unknown as usize, row_of_unknown, front);
        }
        let given = terms.arrowheads.iter().filter_map(|&unknown| input.blocks.get(unknown as usize));
        for child in given.chain(&self.contributions[terms.first_child..]) {
            let rows = child.block_unknowns().iter().map(|&unknown| row_of_unknown[unknown as usize]);
            self.relative_indices.clear();
            self.relative_indices.extend(rows);
            extend_add(child.block(kind, self.buffers.stack()), &self.relative_indices, front);
        }
    }
}

impl<S: Field> Input<'_, S> {
    /// Adds to a front a_jj, and a_ij and a_ji for all unknowns i that are eliminated after j. Of a Hermitian front,
    /// only the lower triangle is formed.
    #[inline]
    fn add_arrowhead(&self, j: usize, row_of_unknown: &[u32], front: &mut Square<S>) {
        let kind = self.pivoting.kind;
        let positions = self.analysis.tree.positions();
        let position = positions[j];
        let diagonal = row_of_unknown[j] as usize;
        let adjoint = self.adjoint.as_ref().unwrap_or(self.matrix);
        for (i, value) in adjoint.row(j) {
            if positions[i] >= position {
                front.add(kind, row_of_unknown[i] as usize, diagonal, value.conjugate());
            }
        }
        if kind == Kind::General {
            for (i, value) in self.matrix.row(j) {
                if positions[i] > position {
                    front.column_mut(row_of_unknown[i] as usize)[diagonal] += value;
                }
            }
        }
    }
}
