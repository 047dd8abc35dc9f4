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
use crate::kernels::front::{self, Pivots};
use crate::kernels::{Breakdown, Csr, Field, Kind, Rank};
use faer::MatRef;

/// After this many failed attempts on one front, all of its pivots are delayed.
const MOST_ATTEMPTS: usize = 12;
/// A breakdown may name just one weak pivot. Complete pivoting names them all, and is slow. So it is used at once only
/// in a front with at most this many pivots.
const FEW_PIVOTS: usize = 48;
/// In a front with more pivots, complete pivoting is used once more than this many attempts have failed.
const QUICK_ATTEMPTS: usize = 3;

/// How fronts are eliminated.
#[derive(Clone, Copy)]
pub struct Pivoting {
    pub kind: Kind,
    pub rank: Rank,
    /// Whether a front in which Cholesky's method breaks down is factored by another, with the others left alone.
    pub is_adaptive: bool,
    /// Whether the columns of the halo are formed. Only Cholesky's method can do without.
    pub forms_schur: bool,
}

/// An eliminated front.
pub struct EliminatedFront<'a, S> {
    /// The factors in the rows and columns of the pivots, and the contribution block in the rest.
    pub entries: MatRef<'a, S>,
    /// The unknowns of its rows and columns, before pivoting: the eliminated, the delayed, and the others.
    pub unknowns: &'a [u32],
    /// The number of unknowns that were eliminated.
    pub count: usize,
    /// The number of unknowns that found no pivot.
    pub delayed: usize,
    /// The factorization that eliminated them.
    pub kind: Kind,
    pub pivots: Pivots,
}

impl<S: Field> EliminatedFront<'_, S> {
    /// How many of its pivots are smaller than `size`.
    pub fn pivots_below(&self, size: f64) -> usize {
        (0..self.count).filter(|&k| self.is_pivot_below(k, size)).count()
    }

    /// The size of pivot k is l_kk² in L Lᴴ, 1 / |(B⁻¹)_kk| in L B Lᴴ, and |u_kk| in L U.
    fn is_pivot_below(&self, k: usize, size: f64) -> bool {
        match self.kind {
            Kind::Definite => self.entries[(k, k)].modulus_squared() < size,
            Kind::Indefinite => self.pivots.middle.diagonal(k).modulus() * size > 1.0,
            Kind::General => self.entries[(k, k)].modulus() < size,
        }
    }
}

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
struct Input<'a, S> {
    pivoting: Pivoting,
    matrix: &'a Csr<S>,
    /// Aᴴ, unless A is Hermitian. Its rows give the columns of A.
    adjoint: Option<Csr<S>>,
    analysis: &'a Analysis,
    largest_front: usize,
}

/// The terms whose sum is one front.
#[derive(Clone, Copy)]
struct Terms<'a> {
    /// The unknowns whose rows and columns of A, from the diagonal on, enter here.
    arrowheads: &'a [u32],
    /// The children are the contributions from this one on.
    first_child: usize,
}

/// The factorization that succeeded on a front.
struct Elimination {
    kind: Kind,
    pivots: Pivots,
}

impl<S: Field> Fronts<S> {
    /// Eliminates the analysed unknowns of an equilibrated matrix, and gives each front to `store`.
    pub fn eliminate_all(
        &mut self,
        pivoting: Pivoting,
        matrix: &Csr<S>,
        analysis: &Analysis,
        mut store: impl FnMut(EliminatedFront<S>) -> Result<(), Breakdown>,
    ) -> Result<(), Breakdown> {
        let adjoint = if pivoting.kind == Kind::General { Some(matrix.adjoint()) } else { None };
        let input = Input { pivoting, matrix, adjoint, analysis, largest_front: analysis.largest_front() };
        self.release_contributions(0);
        self.row_of_unknown.resize(matrix.rows(), 0);
        if input.largest_front > LARGE_FRONT {
            self.buffers.reserve_stack(pivoting.kind, &analysis.tree);
        }
        for symbolic in analysis.tree.fronts() {
            let terms = self.terms(&input, symbolic);
            let mut current = self.allocate(&input, symbolic, terms);
            let elimination = self.eliminate(&input, terms, &mut current)?;

            self.release_contributions(terms.first_child);
            if symbolic.is_root || is_near_root(symbolic.unknowns.len(), input.largest_front) {
                self.buffers.trim_stack();
            }
            store(EliminatedFront {
                entries: current.front.view(),
                unknowns: &current.unknowns,
                count: current.pivots,
                delayed: current.delayed,
                kind: elimination.kind,
                pivots: elimination.pivots,
            })?;
            if !symbolic.is_root {
                self.buffers.pack_if_large(pivoting.kind, &mut current);
            }
            self.contributions.push(current);
        }
        Ok(())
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
        let mut unknowns = Vec::new();
        for child in &self.contributions[terms.first_child..] {
            unknowns.extend_from_slice(child.delayed_unknowns());
        }
        let candidates = unknowns.len() + symbolic.pivots;
        unknowns.extend_from_slice(symbolic.unknowns);

        let buffer = self.buffers.take(unknowns.len(), input.largest_front);
        let mut current = Contribution::new(buffer, unknowns, candidates);
        if !input.pivoting.forms_schur {
            current.columns = symbolic.unknowns.partition_point(|&i| (i as usize) < input.analysis.eliminated);
        }
        current
    }

    /// Assembles a front, eliminates as many of its pivots as can be, and delays the others. A failed attempt spoils
    /// the front, so each attempt assembles it anew.
    fn eliminate(
        &mut self,
        input: &Input<S>,
        terms: Terms,
        current: &mut Contribution<S>,
    ) -> Result<Elimination, Breakdown> {
        let mut kind = input.pivoting.kind;
        let mut rank = input.pivoting.rank;
        // A front above an indefinite one mostly is so too, and a failed Cholesky factorization would be lost work.
        let children = &self.contributions[terms.first_child..];
        let has_indefinite_child = children.iter().any(|child| child.is_indefinite);
        if kind == Kind::Definite && has_indefinite_child {
            kind = Kind::Indefinite;
            rank = Rank::Deficient;
        }
        let mut failures = 0;
        loop {
            self.assemble(input, terms, current);
            match front::eliminate_padded(kind, rank, &mut current.front, current.columns, current.pivots) {
                Ok(pivots) => {
                    current.is_indefinite = has_indefinite_child || pivots.indefinite;
                    return Ok(Elimination { kind, pivots });
                }
                Err(Breakdown::NoPivot(weak)) => {
                    failures += 1;
                    let mut to_delay = Vec::new();
                    if failures == MOST_ATTEMPTS {
                        to_delay.extend(0..current.pivots);
                    } else if failures > QUICK_ATTEMPTS || current.pivots <= FEW_PIVOTS {
                        self.assemble(input, terms, current);
                        to_delay = dependent_pivots(kind, rank, current);
                    }
                    current.delay(if to_delay.is_empty() { weak } else { to_delay });
                }
                Err(breakdown) if input.pivoting.is_adaptive => {
                    let may_be_semidefinite = matches!(breakdown, Breakdown::Semidefinite(_)) && rank == Rank::Full;
                    kind = if may_be_semidefinite { Kind::Definite } else { Kind::Indefinite };
                    rank = Rank::Deficient;
                }
                Err(Breakdown::NotDefinite(k)) => return Err(Breakdown::NotDefinite(current.unknowns[k] as usize)),
                Err(Breakdown::Semidefinite(k)) => return Err(Breakdown::Semidefinite(current.unknowns[k] as usize)),
            }
        }
    }

    /// F ← the arrowheads of A + the contribution blocks of the children.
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
        for child in &self.contributions[terms.first_child..] {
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

/// The columns of the assembled block F₁₁ that complete pivoting finds to depend on the others.
fn dependent_pivots<S: Field>(kind: Kind, rank: Rank, assembled: &Contribution<S>) -> Vec<usize> {
    let f11 = assembled.front.view().get(..assembled.pivots, ..assembled.pivots);
    let missing = front::missing_pivots(kind, rank, f11);
    missing.into_iter().map(|(_row, column)| column).collect()
}
