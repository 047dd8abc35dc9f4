//! Factoring one block, dense or sparsified.

use super::regularize::{self, NoPivot, Regularized};
use super::{Parameters, sparsify};
use crate::fallback::{Fallback, Fallbacks};
use crate::interface::AssembledBlock;
use crate::kernels::dense::Square;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::{Csr, Field, Kind, Rank, Scalar, Scaling};
use crate::petsc::process::without_subnormals;
use crate::settings::Precision;

/// Where the gradient fields have a solver of their own, the blocks need not resolve them, and 32 bits are enough.
const SHIFT_OF_GRADIENTS: f64 = 3e-5;

/// How blocks are factored.
#[derive(Clone, Copy)]
pub struct BlockRule<'a> {
    pub kind: Kind,
    pub rank: Rank,
    /// ξ of the dropping rule, and the largest fraction of a dense block's entries to keep.
    pub drop_tol: f64,
    pub keep: f64,
    /// Added to the equilibrated diagonal of a dense block.
    pub shift: f64,
    /// Whether a factor of 32 bits may be stored in 16.
    pub may_shorten: bool,
    pub fallbacks: &'a Fallbacks,
}

/// Counts for one block, or summed over several.
#[derive(Clone, Copy, Default)]
pub struct BlockStatistics {
    pub count: usize,
    pub bytes: usize,
    /// The entries after dropping, and before.
    pub kept_entries: usize,
    pub entries: usize,
    /// Hermitian blocks with a negative eigenvalue.
    pub indefinite: usize,
    /// Blocks that needed a shift which 64 bits might have spared.
    pub imprecise: usize,
    /// Blocks that were regularized, by a shift or by unit entries.
    pub shifted: usize,
}

impl std::iter::Sum for BlockStatistics {
    fn sum<I: Iterator<Item = Self>>(blocks: I) -> Self {
        let mut total = Self::default();
        for block in blocks {
            total.count += block.count;
            total.bytes += block.bytes;
            total.kept_entries += block.kept_entries;
            total.entries += block.entries;
            total.indefinite += block.indefinite;
            total.imprecise += block.imprecise;
            total.shifted += block.shifted;
        }
        total
    }
}

/// One factored block.
pub struct Factored {
    pub factor: ScaledFactor,
    pub statistics: BlockStatistics,
    /// A position at which the block, in 64 bits and with nothing dropped, proved singular.
    pub null_pivot: Option<usize>,
}

impl<'a> BlockRule<'a> {
    pub fn new(kind: Kind, rank: Rank, parameters: Parameters, fallbacks: &'a Fallbacks) -> Self {
        let keep = if parameters.has_exact_terms { parameters.keep } else { 1.0 };
        let may_skip_gradients = parameters.has_potentials && parameters.precision == Precision::Single;
        let shift = if may_skip_gradients { SHIFT_OF_GRADIENTS } else { 0.0 };
        Self { kind, rank, drop_tol: parameters.drop_tol, keep, shift, may_shorten: parameters.may_shorten, fallbacks }
    }

    /// Whether entries are dropped from dense blocks.
    pub fn sparsifies(&self) -> bool {
        self.drop_tol > 0.0 || self.keep < 1.0
    }

    /// Factors an equilibrated block, so that the result solves with the block as it was before `scaling`.
    pub fn factor<S: Field>(
        &self,
        block: &AssembledBlock<S>,
        scaling: Scaling,
        workspace: &mut Square<S>,
    ) -> Result<Factored, NoPivot> {
        let sparse = self.sparsified(block, &scaling, workspace);
        let Regularized { mut factor, is_shifted, null_pivot } = match &sparse {
            Some(matrix) => regularize::sparse(self.kind, matrix)?,
            None => self.factor_dense(block, workspace)?,
        };
        if self.may_shorten
            && let Some(shortened) = factor.shortened()
        {
            factor = shortened;
        }

        // A zero pivot proves the block singular only if neither rounding nor dropping can have caused it.
        let is_single = size_of::<S>() < size_of::<Scalar>();
        let is_dense = sparse.is_none();
        let is_regularized = is_shifted || null_pivot.is_some();
        let null_pivot = if is_dense && !is_single { null_pivot } else { None };
        if null_pivot.is_some() {
            self.fallbacks.note(Fallback::NullPivot);
        } else if is_regularized {
            self.fallbacks.note(Fallback::ShiftedBlock);
        }

        let entries = block.order * block.order;
        let statistics = BlockStatistics {
            count: 1,
            bytes: factor.bytes(),
            kept_entries: sparse.map_or(entries, |matrix| matrix.values.len()),
            entries,
            indefinite: usize::from(factor.is_indefinite()),
            imprecise: usize::from(is_regularized && is_single && is_dense),
            shifted: usize::from(is_regularized),
        };
        Ok(Factored { factor: ScaledFactor { factor, scaling }, statistics, null_pivot })
    }

    /// The block without its small entries; `None` if it is to be factored as a dense matrix.
    fn sparsified<S: Field>(
        &self,
        block: &AssembledBlock<S>,
        scaling: &Scaling,
        workspace: &mut Square<S>,
    ) -> Option<Csr<S>> {
        if let Some(matrix) = block.sparse() {
            return Some(sparsify::sparse(matrix, scaling, self.drop_tol));
        }
        if !self.sparsifies() {
            return None;
        }
        block.dense(workspace);
        Some(sparsify::dense(self.kind, workspace.view(), scaling, self.drop_tol, self.keep))
    }

    fn factor_dense<S: Field>(
        &self,
        block: &AssembledBlock<S>,
        workspace: &mut Square<S>,
    ) -> Result<Regularized, NoPivot> {
        without_subnormals(|| {
            regularize::dense(self.kind, self.rank, &|matrix| self.write_shifted(block, matrix), workspace)
        })
    }

    /// matrix ← block + shift I.
    fn write_shifted<S: Field>(&self, block: &AssembledBlock<S>, matrix: &mut Square<S>) {
        block.dense(matrix);
        for k in 0..block.order {
            matrix.column_mut(k)[k] += S::from_real(self.shift);
        }
    }
}
