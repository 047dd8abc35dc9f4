//! Factoring one block, dense or sparsified.

use super::Parameters;
use super::regularize::{self, Regularized};
use crate::fallback::{Fallback, Fallbacks};
use crate::interface::Assembled;
use crate::kernels::dense::{Square, entry};
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::{Csr, Field, Kind, Rank, Scalar, Scaling};
use crate::petsc::process::without_subnormals;
use crate::settings::Precision;
use faer::MatRef;

/// Where the gradient fields have a solver of their own, the blocks need not resolve them, and 32 bits are enough.
const SHIFT_OF_GRADIENTS: f64 = 3e-5;

/// How blocks are factored.
#[derive(Clone, Copy)]
pub struct BlockRule<'a> {
    pub kind: Kind,
    pub rank: Rank,
    pub drop_tol: f64,
    pub keep: f64,
    /// Added to the equilibrated diagonal of a dense block.
    pub shift: f64,
    /// Whether a factor of 32 bits may be stored in 16.
    pub may_shorten: bool,
    pub fallbacks: &'a Fallbacks,
}

/// Figures summed over blocks.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub bytes: usize,
    pub kept_entries: usize,
    pub entries: usize,
    pub indefinite: usize,
    /// Blocks that needed a shift which 64 bits might have spared.
    pub imprecise: usize,
    pub shifted: usize,
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        tallies.fold(Self::default(), |a, b| Self {
            bytes: a.bytes + b.bytes,
            kept_entries: a.kept_entries + b.kept_entries,
            entries: a.entries + b.entries,
            indefinite: a.indefinite + b.indefinite,
            imprecise: a.imprecise + b.imprecise,
            shifted: a.shifted + b.shifted,
        })
    }
}

pub struct Factored {
    pub factor: ScaledFactor,
    pub tally: Tally,
    /// A position at which the block, in 64 bits and with nothing dropped, proved singular.
    pub null_pivot: Option<usize>,
}

impl<'a> BlockRule<'a> {
    pub fn new(kind: Kind, rank: Rank, parameters: Parameters, fallbacks: &'a Fallbacks) -> Self {
        let keep = if parameters.has_exact_terms { parameters.keep } else { 1.0 };
        let shift = if parameters.has_potentials && parameters.precision == Precision::Single {
            SHIFT_OF_GRADIENTS
        } else {
            0.0
        };
        Self { kind, rank, drop_tol: parameters.drop_tol, keep, shift, may_shorten: parameters.may_shorten, fallbacks }
    }

    pub fn sparsifies(&self) -> bool {
        self.drop_tol > 0.0 || self.keep < 1.0
    }

    /// Factors an equilibrated block, or gives the position at which that proved impossible.
    pub fn factor<S: Field>(
        &self,
        block: &Assembled<S>,
        scaling: Scaling,
        room: &mut Square<S>,
    ) -> Result<Factored, usize> {
        let (entries, is_single) = (block.order * block.order, size_of::<S>() < size_of::<Scalar>());
        let sparse = match block.sparse() {
            Some(matrix) => Some(self.thinned(matrix, &scaling)),
            None => self.sparsifies().then(|| {
                block.dense(room);
                self.sparsified(room.view(), &scaling)
            }),
        };
        let Regularized { factor, is_shifted, null_pivot } = match &sparse {
            Some(matrix) => regularize::sparse(self.kind, matrix)?,
            None => without_subnormals(|| {
                regularize::dense(self.kind, self.rank, &|room| self.assemble(block, room), room)
            })?,
        };
        let short = if self.may_shorten { factor.shortened() } else { None };
        let factor = short.unwrap_or(factor);
        let is_mended = is_shifted || null_pivot.is_some();
        let null_pivot = null_pivot.filter(|_| !is_single && sparse.is_none());
        if null_pivot.is_some() {
            self.fallbacks.note(Fallback::NullPivot);
        } else if is_mended {
            self.fallbacks.note(Fallback::ShiftedBlock);
        }
        let is_imprecise = is_mended && is_single && sparse.is_none();
        let [indefinite, imprecise, shifted] = [factor.is_indefinite(), is_imprecise, is_mended].map(usize::from);
        let kept_entries = sparse.map_or(entries, |matrix| matrix.values.len());
        let tally = Tally { bytes: factor.bytes(), kept_entries, entries, indefinite, imprecise, shifted };
        Ok(Factored { factor: ScaledFactor { factor, scaling }, tally, null_pivot })
    }

    fn assemble<S: Field>(&self, block: &Assembled<S>, room: &mut Square<S>) {
        block.dense(room);
        for k in 0..block.order {
            room.column_mut(k)[k] += S::from_real(self.shift);
        }
    }

    /// A block that is sparse already, under the same dropping rule. Its rows are sorted and its pattern symmetric.
    fn thinned<S: Field>(&self, matrix: Csr<S>, scaling: &Scaling) -> Csr<S> {
        if self.drop_tol == 0.0 {
            return matrix;
        }
        let (sizes, mut mirrors) = (diagonal_sizes(matrix.diagonal(), scaling), matrix.adjoint().values.into_iter());
        matrix.filtered(|i, j, value| {
            strength((i, j), [value, mirrors.next().unwrap_or(value)], &sizes, scaling) > self.drop_tol || i == j
        })
    }

    /// The entries with |s_ij| > ξ (|s_ii| + |s_jj|) (Giraud, Haidar and Watson 2007, eq. 9), with ξ raised if more
    /// than the fraction to keep would pass.
    fn sparsified<S: Field>(&self, block: MatRef<S>, scaling: &Scaling) -> Csr<S> {
        let (order, kind) = (block.nrows(), self.kind);
        let sizes = diagonal_sizes((0..order).map(|k| block[(k, k)]), scaling);
        let pairs = (0..order).flat_map(|j| (j + 1..order).map(move |i| (i, j)));
        let strength =
            |(i, j): (usize, usize)| strength((i, j), [block[(i, j)], entry(kind, block, j, i)], &sizes, scaling);
        let mut kept: Vec<_> =
            pairs.map(|pair| (strength(pair), pair)).filter(|entry| entry.0 > self.drop_tol).collect();
        let most = ((self.keep * (order * order) as f64) as usize).saturating_sub(order) / 2;
        if kept.len() > most {
            kept.select_nth_unstable_by(most, |a, b| b.0.total_cmp(&a.0));
            kept.truncate(most);
        }
        let places = kept.iter().flat_map(|&(_, (i, j))| [(i, j), (j, i)]).chain((0..order).map(|k| (k, k)));
        Csr::from_entries(order, order, places.map(|(i, j)| (i, j, entry(kind, block, i, j))))
    }
}

fn diagonal_sizes<S: Field>(diagonal: impl IntoIterator<Item = S>, scaling: &Scaling) -> Vec<f64> {
    diagonal.into_iter().enumerate().map(|(k, value)| value.modulus() / scaling.at(k, k)).collect()
}

/// The larger of |s_ij| and |s_ji| over |s_ii| + |s_jj|, for the matrix before it was equilibrated.
#[inline]
fn strength<S: Field>((i, j): (usize, usize), [own, mirror]: [S; 2], sizes: &[f64], scaling: &Scaling) -> f64 {
    (own.modulus() / scaling.at(i, j)).max(mirror.modulus() / scaling.at(j, i))
        / (sizes[i] + sizes[j]).max(f64::MIN_POSITIVE)
}
