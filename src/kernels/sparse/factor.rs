//! The factor of a subdomain's interior, kept as small as many solves want it.

use super::Analysis;
use super::fronts::{Done, Fronts, Pivoting};
use super::panels::{Panels, WIDTH};
use crate::kernels::front::{self, Tridiagonal};
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Rank, Scalar, Scaling, Scratch, ZERO};

/// The factor of the eliminated block A_II, stored in the precision `S`.
pub struct SparseFactor<S> {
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
        let panels = || Panels::new(analysis.eliminated, analysis.factor_entries());
        let upper = (kind == Kind::General).then(panels);
        let middle = Tridiagonal::default();
        let mut factor = Self { lower: panels(), upper, middle, indefinite: false, null_pivot: None };
        fronts.eliminate_all(Pivoting { kind, rank, is_adaptive: false }, matrix, analysis, |done| {
            factor.store(done, analysis.eliminated);
            Ok(())
        })?;
        if !fronts.stuck().is_empty() {
            return Err(Breakdown::NoPivot(fronts.stuck().iter().map(|&i| i as usize).collect()));
        }
        factor.lower.trim();
        factor.upper.iter_mut().for_each(Panels::trim);
        Ok(factor)
    }

    fn store(&mut self, done: Done<S>, eliminated: usize) {
        let pivots = done.pivots;
        let columns = &done.unknowns[..done.unknowns.partition_point(|&i| (i as usize) < eliminated)];
        let rows: Vec<u32> = (0..columns.len()).map(|k| columns[pivots.source(k)]).collect();
        let (lower, upper) = front::triangles(done.kind, done.entries);
        self.lower.append(lower, done.count, &rows);
        if let (Some(panels), Some(upper)) = (&mut self.upper, upper) {
            panels.append(upper, done.count, columns);
        }
        self.middle.0.extend(pivots.middle.0);
        self.middle.0.resize(self.middle.0.len().next_multiple_of(WIDTH), (ZERO, ZERO));
        self.indefinite |= pivots.indefinite;
        self.null_pivot = self.null_pivot.or(pivots.null_pivot.map(|k| columns[k] as usize));
    }
}

impl SparseFactor<Scalar> {
    /// The factor of A, from that of Â = R A C. It is (R⁻¹ L) (U C⁻¹), so a solve reads no scaling.
    pub fn unscaled(mut self, scaling: &Scaling) -> Self {
        self.lower.divide_rows(&scaling.rows);
        if let Some(upper) = &mut self.upper {
            upper.divide_rows(&scaling.columns);
        }
        self
    }
}

impl<S: Field> Factor for SparseFactor<S> {
    fn solve(&self, x: &mut [Scalar], pass: Pass) {
        let (first, second) = pass.order(&self.lower, self.upper.as_ref().unwrap_or(&self.lower));
        let mut padded = Scratch::stale(x.len() + pass.width);
        let mut z = Scratch::stale(first.positions() * pass.width);
        padded[..x.len()].copy_from_slice(x);
        padded[x.len()..].fill(ZERO);
        first.forward(&mut padded, &mut z, pass.width);
        self.middle.apply(&mut z, pass.width);
        second.backward(&mut z, &mut padded, pass.width);
        x.copy_from_slice(&padded[..x.len()]);
    }

    fn bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Panels::bytes)
    }

    fn is_indefinite(&self) -> bool {
        self.indefinite
    }

    fn null_pivot(&self) -> Option<usize> {
        self.null_pivot
    }
}
