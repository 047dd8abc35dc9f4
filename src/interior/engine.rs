//! Factoring one interior, natively or by MUMPS, and handing its Schur complement to whoever asked for it.

use super::Parameters;
use super::{Eliminated, Kept, LocalSchur, SPARSE_PENALTY, SchurSink, incomplete};
use crate::decompose::Subdomain;
use crate::error::{Error, Failure};
use crate::fallback::{Fallback, Fallbacks};
use crate::indices::GlobalRow;
use crate::kernels::dense::DenseOperator;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::sparse::{Analysis, Extent, Fronts, RoundedSchur, SparseFactor};
use crate::kernels::vectors::noise;
use crate::kernels::{Breakdown, Csr, Factor, Field, Kind, Pass, Rank, Scalar, Scaling, ZERO};
use crate::petsc::Parent;
use crate::petsc::mumps::{Factored, MumpsFactor};
use crate::petsc::process::without_subnormals;
use crate::settings::Schur;
use faer::MatRef;
use std::borrow::Cow;

/// A factor whose test solve is wrong by more than this belongs to a singular interior.
const WORST_SOLVE: f64 = 1e-3;

/// The analysis of one subdomain's pattern, which serves every set-up until the pattern changes.
pub struct Symbolic {
    pub analysis: Analysis,
    /// Whether it covers the interface, and so yields Sᵢ.
    pub forms_schur: bool,
}

impl Symbolic {
    pub fn new(subdomain: &Subdomain, forms_schur: bool) -> Self {
        Self {
            analysis: Analysis::new(
                &eliminated_part(&subdomain.matrix, subdomain.interior, forms_schur).pattern,
                subdomain.interior,
            ),
            forms_schur,
        }
    }
}

fn eliminated_part(matrix: &Csr, interior: usize, forms_schur: bool) -> Cow<'_, Csr> {
    if forms_schur { Cow::Borrowed(matrix) } else { Cow::Owned(matrix.block(0..interior, 0..interior)) }
}

/// Why a subdomain was not eliminated.
pub enum Trouble {
    /// These interior unknowns, by global row, have no pivot. On the interface they will find one.
    Stuck(Vec<GlobalRow>),
    Failed(Error),
}

/// What a thread keeps from one subdomain to the next.
#[derive(Default)]
pub struct Workspace {
    fronts: Fronts<Scalar>,
    rounded: RoundedSchur,
}

/// What is the same for all subdomains.
pub struct Recipe<'a> {
    pub kind: Kind,
    pub block_size: usize,
    pub parameters: Parameters,
    pub sinks: &'a [&'a dyn SchurSink],
    /// Whether 32 bits of Sᵢ are enough for the sinks.
    pub may_round: bool,
    pub fallbacks: &'a Fallbacks,
}

impl Recipe<'_> {
    /// Eliminates the interior of this rank's subdomain `index`, by MUMPS if `mumps` gives it a place for options.
    pub fn eliminate(
        &self,
        (index, subdomain, scaling, symbolic): (usize, &Subdomain, &Scaling, &Symbolic),
        mumps: Option<Parent>,
        workspace: &mut Workspace,
    ) -> Result<(Eliminated, Kept), Trouble> {
        let (scaled, interior) = (subdomain.matrix.scaled(scaling), subdomain.interior);
        let mut kept = Kept::default();
        // The approximation goes first, so that its factor is freed before the exact one is made.
        if self.parameters.schur != Schur::Exact && !self.sinks.is_empty() {
            let approximation;
            (approximation, kept) = incomplete::approximate(&scaled, interior, &self.parameters);
            if let Some((i, ..)) = approximation.schur.entries().find(|entry| !entry.2.modulus().is_finite()) {
                let row = subdomain.rows[approximation.shifted.unwrap_or(interior + i)];
                return Err(Trouble::Failed(Failure::IncompleteFactorization.at(row)));
            }
            if approximation.shifted.is_some() {
                self.fallbacks.note(Fallback::ShiftedPivot);
            }
            self.sinks.iter().for_each(|sink| sink.take(index, LocalSchur::Sparse(&approximation.schur)));
        }

        let Workspace { fronts, rounded } = workspace;
        if mumps.is_none() && self.rounds(subdomain, symbolic) {
            let extent = if self.sinks.is_empty() { Extent::Diagonal } else { Extent::Whole };
            let factor = || SparseFactor::with_rounded_schur(&scaled, &symbolic.analysis, fronts, rounded, extent);
            // After a breakdown, the way below finds out what is the matter.
            if let Ok(factor) = without_subnormals(factor) {
                for sink in self.sinks {
                    sink.take(index, LocalSchur::Rounded(rounded.matrix()));
                }
                let factor = Box::new(factor.unscaled(scaling));
                let mut eliminated = Eliminated::new((self.kind, self.block_size), subdomain, scaling, factor, None);
                eliminated.set_diagonal(rounded.diagonal(), scaling);
                return Ok((eliminated, kept));
            }
        }

        let matrix = eliminated_part(&scaled, interior, symbolic.forms_schur);
        let finish = |factor: Box<dyn Factor>, schur: MatRef<Scalar>| {
            let schur = symbolic.forms_schur.then_some(schur);
            schur.inspect(|&schur| self.sinks.iter().for_each(|sink| sink.take(index, LocalSchur::Dense(schur))));
            let mut eliminated = Eliminated::new((self.kind, self.block_size), subdomain, scaling, factor, schur);
            if !self.parameters.keeps_corner {
                eliminated.free_idle_corner();
            }
            (eliminated, kept)
        };
        let stuck =
            |breakdown: Breakdown| Trouble::Stuck(breakdown.rows().iter().map(|&k| subdomain.rows[k]).collect());
        let native = |fronts: &mut Fronts<Scalar>| {
            let is_whole = matrix.rows() == subdomain.rows.len();
            let factor = factor_natively(self.kind, &matrix, is_whole, &symbolic.analysis, fronts).map_err(stuck)?;
            Ok(factor.unscaled(scaling))
        };
        if let Some(parent) = mumps.filter(|_| interior > 0)
            && let Some((factor, schur)) = self.factor_by_mumps(&matrix, interior, parent).map_err(Trouble::Failed)?
        {
            if factor.may_be_kept() {
                let factor = ScaledFactor { factor: Box::new(factor), scaling: scaling.select(0..interior) };
                return Ok(finish(Box::new(factor), schur.as_ref()));
            }
            drop(factor);
            self.fallbacks.note(Fallback::MumpsCommunicators);
            return Ok(finish(Box::new(native(fronts)?), schur.as_ref()));
        }
        // MUMPS does not say which unknowns make an interior singular, and the native factorization does.
        let factor = native(fronts)?;
        if mumps.is_some() && interior > 0 && factor.null_pivot().is_none() {
            return Err(Trouble::Failed(Failure::MumpsInterior.at(subdomain.rows[0])));
        }
        Ok(finish(Box::new(factor), fronts.schur()))
    }

    /// Whether Sᵢ is formed in 32 bits. It takes 64 where it promises to be cheaper to multiply by than the factor.
    fn rounds(&self, subdomain: &Subdomain, symbolic: &Symbolic) -> bool {
        /// In scalars, what an entry of the factor or of the couplings takes with its index and its padding.
        const STORED_ENTRY: f64 = 1.5;
        let offsets = subdomain.matrix.pattern.offsets();
        let couplings = offsets[subdomain.rows.len()] - offsets[subdomain.interior];
        let entries = symbolic.analysis.surface_entries() + couplings / 2;
        let sparse_cost = SPARSE_PENALTY * STORED_ENTRY * (entries * size_of::<Scalar>()) as f64;
        let dense_cost = DenseOperator::bytes_for(self.kind, subdomain.boundary().len()) as f64;
        self.may_round && self.kind == Kind::Definite && symbolic.forms_schur && sparse_cost < dense_cost
    }

    /// `None` if the interior is singular.
    fn factor_by_mumps(&self, matrix: &Csr, interior: usize, parent: Parent) -> Result<Option<Factored>, Error> {
        let mut result = MumpsFactor::new(self.kind, matrix, interior, parent)?;
        if let Err(Breakdown::NotDefinite(_)) = result {
            result = MumpsFactor::new(Kind::Indefinite, matrix, interior, parent)?;
        }
        let Ok((factor, schur)) = result else { return Ok(None) };
        if factor.retries > 0 {
            self.fallbacks.note(Fallback::MumpsWorkspace);
        }
        let is_sound = solves(&factor, &matrix.block(0..interior, 0..interior));
        Ok(is_sound.then_some((factor, schur)))
    }
}

/// Factors as the matrix's kind says, and with pivoting if Cholesky fails.
///
/// A null vector of a semidefinite interior is one of the whole matrix, so its unknown may as well be fixed. That
/// can be checked if the matrix `is_whole`, with the rows of the interface. Otherwise an unknown with a doubtful
/// pivot moves to the interface, which loses nothing.
fn factor_natively(
    kind: Kind,
    matrix: &Csr,
    is_whole: bool,
    analysis: &Analysis,
    fronts: &mut Fronts<Scalar>,
) -> Result<SparseFactor<Scalar>, Breakdown> {
    if kind != Kind::Definite {
        return SparseFactor::of_rank(kind, Rank::Deficient, matrix, analysis, fronts);
    }
    let mut result = SparseFactor::of_rank(Kind::Definite, Rank::Full, matrix, analysis, fronts);
    if is_whole && matches!(result, Err(Breakdown::Semidefinite(_))) {
        result = SparseFactor::of_rank(Kind::Definite, Rank::Deficient, matrix, analysis, fronts);
    }
    result.or_else(|_| SparseFactor::of_rank(Kind::Indefinite, Rank::Deficient, matrix, analysis, fronts))
}

/// Whether the factor recovers a known vector.
fn solves(factor: &dyn Factor, matrix: &Csr) -> bool {
    let known: Vec<Scalar> = (0..matrix.rows()).map(|i| Scalar::from_real(noise(i, 0))).collect();
    let mut x = vec![ZERO; known.len()];
    matrix.add_product(1.0, &known, &mut x, Pass::SINGLE);
    factor.solve(&mut x, Pass::SINGLE);
    x.iter().zip(&known).all(|(&x, &known)| (x - known).modulus() <= WORST_SOLVE)
}
