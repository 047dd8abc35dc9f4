//! Factoring one block, dense or sparsified, and what is done when that breaks down.

use crate::interface::Assembled;
use crate::kernels::dense::{DenseFactor, Square, entry};
use crate::kernels::front::dependent_columns;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::sparse::{Analysis, Fronts, SparseFactor};
use crate::kernels::vectors::noise;
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Scalar, Scaling};
use crate::settings::{Plan, Schur, Settings};
use crate::site::{Fallback, Fallbacks};
use faer::MatRef;

/// Shifts of an equilibrated diagonal that mend rounding in 64 bits, rounding in 32 bits, and dropping.
const SHIFTS_DOUBLE: [f64; 1] = [1e-11];
const SHIFTS_SINGLE: [f64; 3] = [1e-6, 1e-5, 1e-4];
const SHIFTS_DROPPED: [f64; 9] = [1e-6, 1e-4, 1e-3, 4e-3, 0.016, 0.06, 0.25, 1.0, 4.0];
/// Times that unknowns with no pivot get a unit diagonal before the block is given up.
const REPAIRS: usize = 4;

/// How blocks are factored.
#[derive(Clone, Copy)]
pub struct BlockRule<'a> {
    pub kind: Kind,
    pub drop_tol: f64,
    pub keep: f64,
    /// Whether the user has left the sparsity to us.
    pub may_stay_dense: bool,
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
}

/// A matrix that can be factored again with its diagonal changed.
type Attempt<'a> = dyn FnMut(Kind, &dyn Fn(usize) -> f64) -> Result<Box<dyn Factor>, Breakdown> + 'a;

impl<'a> BlockRule<'a> {
    pub fn new(kind: Kind, plan: &Plan, settings: &Settings, fallbacks: &'a Fallbacks) -> Self {
        let keep = if plan.schur == Schur::Exact { plan.keep } else { 1.0 };
        let may_stay_dense = settings.drop_tol.is_none() && settings.keep.is_none();
        Self { kind, drop_tol: plan.drop_tol, keep, may_stay_dense, fallbacks }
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
        let (order, is_single) = (block.order, size_of::<S>() < size_of::<Scalar>());
        let rounding: &[f64] = if is_single { &SHIFTS_SINGLE } else { &SHIFTS_DOUBLE };
        let dense = |room: &mut Square<S>| {
            self.persist(rounding, &mut |kind, shift| {
                let assemble = |room: &mut Square<S>| {
                    block.dense(room);
                    (0..order).for_each(|k| room.column_mut(k)[k] += S::from_real(shift(k)));
                };
                assemble(room);
                match DenseFactor::new(kind, room.view_mut()) {
                    Ok(factor) => Ok(Box::new(factor)),
                    Err(Breakdown::NoPivot(first)) => {
                        assemble(room);
                        Err(Breakdown::NoPivot(
                            Some(dependent_columns(kind, room.view())).filter(|all| !all.is_empty()).unwrap_or(first),
                        ))
                    }
                    Err(other) => Err(other),
                }
            })
        };
        let sparse = |matrix: &Csr<S>, shifts: &[f64]| {
            let (analysis, mut fronts) = (Analysis::new(&matrix.pattern, order), Fronts::default());
            self.persist(shifts, &mut |kind, shift| {
                let mut shifted = matrix.clone();
                shifted.add_to_diagonal(|i| S::from_real(shift(i)));
                Ok(Box::new(SparseFactor::new(kind, &shifted, &analysis, &mut fronts)?))
            })
        };

        let mut kept_entries = order * order;
        let (factor, shifted) = if let Some(mut matrix) = block.sparse() {
            if self.drop_tol > 0.0 {
                let (sizes, mirror) = (diagonal_sizes(matrix.diagonal(), &scaling), matrix.adjoint());
                let mut mirror = mirror.values.into_iter();
                let keeps: Vec<bool> = matrix
                    .entries()
                    .map(|(i, j, value)| {
                        i == j
                            || strength((i, j), [value, mirror.next().unwrap_or(value)], &sizes, &scaling)
                                > self.drop_tol
                    })
                    .collect();
                let mut keeps = keeps.into_iter();
                matrix = matrix.filtered(|_, _, _| keeps.next() == Some(true));
            }
            kept_entries = matrix.values.len();
            sparse(&matrix, &SHIFTS_DROPPED)?
        } else if self.sparsifies() {
            block.dense(room);
            let matrix = self.sparsified(room.view(), &scaling);
            let first = sparse(&matrix, if self.may_stay_dense { &[] } else { &SHIFTS_DROPPED });
            if self.may_stay_dense
                && first.as_ref().map_or(true, |(factor, shifted)| {
                    *shifted || (self.kind == Kind::Definite && factor.is_indefinite())
                })
            {
                self.fallbacks.note(Fallback::DenseBlock);
                dense(room)?
            } else {
                kept_entries = matrix.values.len();
                first?
            }
        } else {
            dense(room)?
        };
        if shifted {
            self.fallbacks.note(Fallback::ShiftedBlock);
        }
        let imprecise = (shifted && is_single && kept_entries == order * order) as usize;
        let tally = Tally {
            bytes: factor.bytes(),
            kept_entries,
            entries: order * order,
            indefinite: factor.is_indefinite() as usize,
            imprecise,
            shifted: shifted as usize,
        };
        Ok(Factored { factor: ScaledFactor { factor, scaling }, tally })
    }

    /// Cholesky, then Cholesky with each of the shifts, then pivoting with a unit diagonal wherever no pivot is
    /// found. Says whether the diagonal was changed.
    fn persist(&self, shifts: &[f64], attempt: &mut Attempt) -> Result<(Box<dyn Factor>, bool), usize> {
        if self.kind == Kind::Definite {
            if let Ok(factor) = attempt(Kind::Definite, &|_| 0.0) {
                return Ok((factor, false));
            }
            // Where the largest shift does not help, the block is indefinite, and the others need not be tried.
            if let Some((&largest, smaller)) = shifts.split_last()
                && let Ok(factor) = attempt(Kind::Definite, &|_| largest)
            {
                return Ok((
                    smaller.iter().find_map(|&shift| attempt(Kind::Definite, &|_| shift).ok()).unwrap_or(factor),
                    true,
                ));
            }
        }
        let (kind, mut repaired) =
            (if self.kind == Kind::General { Kind::General } else { Kind::Indefinite }, Vec::new());
        for _ in 0..REPAIRS {
            match attempt(kind, &|k| repaired.iter().filter(|&&other| other == k).count() as f64) {
                Ok(factor) => return Ok((factor, !repaired.is_empty())),
                Err(Breakdown::NoPivot(unknowns)) => repaired.extend(unknowns),
                Err(Breakdown::NotDefinite(k)) => repaired.push(k),
            }
        }
        // An unsymmetric block can be singular in a way that no few diagonal entries mend.
        attempt(kind, &|k| 0.1 + 0.05 * noise(k, 0)).map(|factor| (factor, true)).map_err(|breakdown| breakdown.row())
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
