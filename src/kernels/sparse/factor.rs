//! The factor of a subdomain's interior block A_II, stored as compactly as its many solves need it.

use super::Analysis;
use super::fronts::{EliminatedFront, Fronts, Input, Pivoting, Store};
use super::panels::{Drafts, Panels, WIDTH};
use super::rounded::{Extent, RoundedSchur};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Lookahead, Pass, Rank, Scalar, Scaling, Scratch, ZERO};
use rustc_hash::FxHashMap;
use std::iter::successors;

/// A_II = L Lᴴ, L B Lᴴ or L U, stored in the precision `S`.
pub struct SparseFactor<S> {
    /// The *deep* columns of a Cholesky factor: those that have no row in the halo. A right-hand side that is zero
    /// except next to the halo never reaches them, and the solution there does not depend on them.
    deep: Panels<S>,
    /// The other columns of L.
    lower: Panels<S>,
    /// Uᴴ of an LU factorization.
    upper: Option<Panels<S>>,
    /// B⁻¹ of L B Lᴴ, with as many rows for each front as its panels have columns.
    middle: Tridiagonal,
    indefinite: bool,
    null_pivot: Option<usize>,
}

/// One factorization for all fronts, which changes no pivot unless it is Cholesky's of a semidefinite matrix.
fn strict(kind: Kind, rank: Rank) -> Pivoting {
    Pivoting { kind, rank, is_adaptive: false, forms_schur: true, replaces_null_pivots: false }
}

impl<S: Field> SparseFactor<S> {
    /// Factors the eliminated block of an equilibrated matrix that has the analysed pattern.
    pub fn new(kind: Kind, matrix: &Csr<S>, analysis: &Analysis, fronts: &mut Fronts<S>) -> Result<Self, Breakdown> {
        Self::of_rank(kind, Rank::Full, matrix, analysis, fronts)
    }

    /// [`SparseFactor::new`] for a block that may be singular. With pivoting, it names the unknowns that have no pivot.
    pub fn of_rank(
        kind: Kind,
        rank: Rank,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
    ) -> Result<Self, Breakdown> {
        Self::with_observer(strict(kind, rank), matrix, analysis, fronts, |_, _| ())
    }

    /// The same where the matrix has all rows that the block's unknowns touch. A null vector of those rows is then one
    /// of any larger matrix too, and its zero pivot is replaced by one.
    pub fn of_whole(
        kind: Kind,
        rank: Rank,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
    ) -> Result<Self, Breakdown> {
        let pivoting = Pivoting { replaces_null_pivots: true, ..strict(kind, rank) };
        Self::with_observer(pivoting, matrix, analysis, fronts, |_, _| ())
    }

    /// Factors, and shows `observe` each eliminated front with the number of its deep pivots.
    fn with_observer(
        pivoting: Pivoting,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
        mut observe: impl FnMut(&EliminatedFront<S>, usize),
    ) -> Result<Self, Breakdown> {
        let mut factor = Self::empty(pivoting.kind, analysis, &mut fronts.drafts);
        let mut front_number = 0;
        // For each equation whose pivot is off the diagonal, the unknown that it has eliminated.
        let mut partners = FxHashMap::default();
        let store: Store<S> = &mut |front| {
            // Pivoting would mix the deep unknowns with the others.
            let deep = if pivoting.kind == Kind::Definite { analysis.tree.deep_pivots(front_number) } else { 0 };
            front_number += 1;
            observe(&front, deep);
            let pairs = front.equations.iter().copied().zip(front.unknowns.iter().copied()).take(front.count);
            partners.extend(pairs.filter(|(equation, unknown)| equation != unknown));
            factor.append(front, analysis.eliminated, deep);
            Ok(())
        };
        fronts.eliminate_all(&Input::new(pivoting, matrix, analysis), store)?;
        let without_pivot = fronts.without_pivot();
        if !without_pivot.is_empty() {
            // An unknown leaves the block with its equation, and so the unknown that this has eliminated must leave too.
            let chains = without_pivot.iter().flat_map(|first| successors(Some(first), |i| partners.get(i)));
            return Err(Breakdown::NoPivot(chains.map(|&i| i as usize).collect()));
        }
        factor.trim(&mut fronts.drafts);
        Ok(factor)
    }

    /// A factor with no columns yet, and room for all.
    fn empty(kind: Kind, analysis: &Analysis, drafts: &mut Drafts<S>) -> Self {
        let order = analysis.eliminated;
        let entries = analysis.factor_entries();
        let upper = if kind == Kind::General { Some(Panels::new(order, entries, drafts)) } else { None };
        Self {
            deep: Panels::new(order, entries, drafts),
            lower: Panels::new(order, entries, drafts),
            upper,
            middle: Tridiagonal::default(),
            indefinite: false,
            null_pivot: None,
        }
    }

    /// Appends the pivot columns of a front, of which the first `deep` are deep. Only the rows of the unknowns below
    /// `eliminated` are kept.
    fn append(&mut self, front: EliminatedFront<S>, eliminated: usize, deep: usize) {
        let pivots = front.pivots;
        let kept = front.unknowns.partition_point(|&i| (i as usize) < eliminated);
        let unknowns = &front.unknowns[..kept];
        let equations = &front.equations[..kept];
        let (lower, upper) = front::triangles(front.kind, front.entries);
        self.deep.append(lower, 0..deep, equations);
        self.lower.append(lower, deep..front.count, equations);
        if let Some(panels) = &mut self.upper
            && let Some(upper) = upper
        {
            panels.append(upper, 0..front.count, unknowns);
        }
        self.middle.append_padded(pivots.middle, WIDTH);
        self.indefinite |= pivots.indefinite;
        if self.null_pivot.is_none() {
            self.null_pivot = pivots.null_pivot.map(|k| unknowns[k] as usize);
        }
    }

    /// Gives back the room that was not used.
    fn trim(&mut self, drafts: &mut Drafts<S>) {
        self.deep.trim(drafts);
        self.lower.trim(drafts);
        if let Some(upper) = &mut self.upper {
            upper.trim(drafts);
        }
    }

    /// x ← U⁻¹ B⁻¹ L⁻¹ x, or its adjoint, without the deep columns. U is Lᴴ if the matrix is Hermitian. x has a spare
    /// row of zeros.
    fn solve_shallow(&self, x: &mut [Scalar], pass: Pass) {
        let upper = self.upper.as_ref().unwrap_or(&self.lower);
        let (first, second) = pass.order(&self.lower, upper);
        let mut z = Scratch::stale(first.positions() * pass.width);
        first.forward(x, &mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.backward(&z, x, pass.width);
    }
}

impl SparseFactor<Scalar> {
    /// Cholesky's factor, with the Schur complement left in `schur` and not in `fronts`.
    pub fn with_rounded_schur(
        matrix: &Csr,
        analysis: &Analysis,
        fronts: &mut Fronts<Scalar>,
        schur: &mut RoundedSchur,
        extent: Extent,
    ) -> Result<Self, Breakdown> {
        let pivoting = Pivoting { forms_schur: false, ..strict(Kind::Definite, Rank::Full) };
        schur.begin(matrix, analysis.eliminated, extent);
        let factor =
            Self::with_observer(pivoting, matrix, analysis, fronts, |front, deep| schur.subtract(front, deep))?;
        schur.finish();
        Ok(factor)
    }

    /// The factor of A, from that of Â = R A C. It is (R⁻¹ L) (U C⁻¹), so a solve reads no scaling.
    pub fn unscaled(mut self, scaling: &Scaling) -> Self {
        self.deep.divide_rows(&scaling.rows);
        self.lower.divide_rows(&scaling.rows);
        if let Some(upper) = &mut self.upper {
            upper.divide_rows(&scaling.columns);
        }
        self
    }
}

/// A copy of x with a row of zeros for the spare unknown of [`Panels`].
fn with_spare_row(x: &[Scalar], width: usize) -> Scratch {
    let mut padded = Scratch::stale(x.len() + width);
    padded[..x.len()].copy_from_slice(x);
    padded[x.len()..].fill(ZERO);
    padded
}

impl<S: Field> Factor for SparseFactor<S> {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let mut padded = with_spare_row(x, pass.width);
        let mut z = Scratch::stale(self.deep.positions() * pass.width);
        self.deep.forward(&mut padded, &mut z, pass.width);
        self.solve_shallow(&mut padded, pass);
        self.deep.backward(&z, &mut padded, pass.width);
        x.copy_from_slice(&padded[..x.len()]);
    }

    fn solve_at_surface(&self, x: &mut [Scalar], pass: Pass) {
        let mut padded = with_spare_row(x, pass.width);
        self.solve_shallow(&mut padded, pass);
        x.copy_from_slice(&padded[..x.len()]);
    }

    fn announce(&self, lookahead: &mut Lookahead) {
        self.lower.announce(lookahead);
    }

    fn bytes(&self) -> usize {
        self.deep.bytes() + self.surface_bytes()
    }

    fn surface_bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Panels::bytes)
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}
