//! The factor of a subdomain's interior, kept as small as many solves want it.

use super::Analysis;
use super::fronts::{Done, Fronts, Pivoting};
use super::panels::{Panels, WIDTH};
use super::rounded::{Extent, RoundedSchur};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Rank, Scalar, Scaling, Scratch, ZERO};

/// The factor of the eliminated block A_II, stored in the precision `S`.
pub struct SparseFactor<S> {
    /// The columns of a Cholesky factor that a load next to the other unknowns never reaches, and the rest.
    deep: Panels<S>,
    lower: Panels<S>,
    upper: Option<Panels<S>>,
    middle: Tridiagonal,
    indefinite: bool,
    null_pivot: Option<usize>,
}

impl<S: Field> SparseFactor<S> {
    /// Factors the eliminated block of an equilibrated matrix that has the analysed pattern.
    pub fn new(kind: Kind, matrix: &Csr<S>, analysis: &Analysis, fronts: &mut Fronts<S>) -> Result<Self, Breakdown> {
        Self::of_rank(kind, Rank::Full, matrix, analysis, fronts)
    }

    /// The same for a block that may be singular.
    pub fn of_rank(
        kind: Kind,
        rank: Rank,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
    ) -> Result<Self, Breakdown> {
        let pivoting = Pivoting { kind, rank, is_adaptive: false, forms_schur: true };
        Self::with_observer(pivoting, matrix, analysis, fronts, |_, _| ())
    }

    /// `observe` sees each eliminated front, with the number of its deep pivots.
    fn with_observer(
        pivoting: Pivoting,
        matrix: &Csr<S>,
        analysis: &Analysis,
        fronts: &mut Fronts<S>,
        mut observe: impl FnMut(&Done<S>, usize),
    ) -> Result<Self, Breakdown> {
        let panels = || Panels::new(analysis.eliminated, analysis.factor_entries());
        let upper = (pivoting.kind == Kind::General).then(panels);
        let middle = Tridiagonal::default();
        let mut factor = Self { deep: panels(), lower: panels(), upper, middle, indefinite: false, null_pivot: None };
        // Pivoting would mix the deep unknowns with the others.
        let mut deep_counts = analysis.deep.iter().filter(|_| pivoting.kind == Kind::Definite);
        let store: &mut dyn FnMut(Done<S>) -> Result<(), Breakdown> = &mut |done| {
            let deep = deep_counts.next().map_or(0, |&count| count as usize);
            observe(&done, deep);
            factor.store(done, analysis.eliminated, deep);
            Ok(())
        };
        fronts.eliminate_all(pivoting, matrix, analysis, store)?;
        if !fronts.stuck().is_empty() {
            return Err(Breakdown::NoPivot(fronts.stuck().iter().map(|&i| i as usize).collect()));
        }
        factor.deep.trim();
        factor.lower.trim();
        factor.upper.iter_mut().for_each(Panels::trim);
        Ok(factor)
    }

    fn store(&mut self, done: Done<S>, eliminated: usize, deep: usize) {
        let pivots = done.pivots;
        let columns = &done.unknowns[..done.unknowns.partition_point(|&i| (i as usize) < eliminated)];
        let rows: Vec<u32> = (0..columns.len()).map(|k| columns[pivots.source(k)]).collect();
        let (lower, upper) = front::triangles(done.kind, done.entries);
        self.deep.append(lower, 0..deep, &rows);
        self.lower.append(lower, deep..done.count, &rows);
        if let (Some(panels), Some(upper)) = (&mut self.upper, upper) {
            panels.append(upper, 0..done.count, columns);
        }
        self.middle.0.extend(pivots.middle.0);
        self.middle.0.resize(self.middle.0.len().next_multiple_of(WIDTH), (ZERO, ZERO));
        self.indefinite |= pivots.indefinite;
        self.null_pivot = self.null_pivot.or(pivots.null_pivot.map(|k| columns[k] as usize));
    }

    /// x ← A⁻¹ x without the deep columns, for an x with a spare row of zeros.
    fn solve_shallow(&self, x: &mut [Scalar], pass: Pass) {
        let (first, second) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let mut z = Scratch::stale(first.positions() * pass.width);
        first.forward(x, &mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.backward(&mut z, x, pass.width);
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
        let pivoting = Pivoting { kind: Kind::Definite, rank: Rank::Full, is_adaptive: false, forms_schur: false };
        schur.begin(matrix, analysis.eliminated, extent);
        let factor = Self::with_observer(pivoting, matrix, analysis, fronts, |done, deep| schur.subtract(done, deep))?;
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

/// A copy with the spare row that panels name in their padding.
fn padded(x: &[Scalar], width: usize) -> Scratch {
    let mut padded = Scratch::stale(x.len() + width);
    padded[..x.len()].copy_from_slice(x);
    padded[x.len()..].fill(ZERO);
    padded
}

impl<S: Field> Factor for SparseFactor<S> {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let mut padded = padded(x, pass.width);
        let mut z = Scratch::stale(self.deep.positions() * pass.width);
        self.deep.forward(&mut padded, &mut z, pass.width);
        self.solve_shallow(&mut padded, pass);
        self.deep.backward(&mut z, &mut padded, pass.width);
        x.copy_from_slice(&padded[..x.len()]);
    }

    fn solve_at_surface(&self, x: &mut [Scalar], pass: Pass) {
        let mut padded = padded(x, pass.width);
        self.solve_shallow(&mut padded, pass);
        x.copy_from_slice(&padded[..x.len()]);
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
