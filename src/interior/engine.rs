//! Factoring one interior, natively or by MUMPS, and handing its Schur complement to whoever asked for it.

use super::symbolic::part_to_factor;
use super::{Eliminated, FillCounts, LocalSchur, Parameters, SPARSE_PENALTY, SchurSink, Symbolic, factor, incomplete};
use crate::decompose::Subdomain;
use crate::error::{Error, Failure};
use crate::fallback::{Fallback, Fallbacks};
use crate::indices::GlobalRow;
use crate::kernels::dense::DenseOperator;
use crate::kernels::scaling::ScaledFactor;
use crate::kernels::sparse::{Extent, Fronts, RoundedSchur, SparseFactor};
use crate::kernels::{Csr, Factor, Field, Kind, Scalar, Scaling};
use crate::petsc::Parent;
use crate::petsc::process::without_subnormals;
use crate::settings::Schur;
use faer::MatRef;

/// In scalars, what an entry of a sparse factor or of the couplings takes with its index and its padding.
const STORED_ENTRY: f64 = 1.5;

/// Eliminates interiors. It holds what is the same for all subdomains.
pub struct Eliminator<'a> {
    pub kind: Kind,
    pub block_size: usize,
    pub parameters: Parameters,
    pub sinks: &'a [&'a dyn SchurSink],
    /// Whether 32 bits of Sᵢ are enough for the sinks.
    pub may_round: bool,
    pub fallbacks: &'a Fallbacks,
}

/// One subdomain that is to be eliminated.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    /// Its place among this rank's subdomains.
    pub index: usize,
    pub subdomain: &'a Subdomain,
    /// The equilibration of its rows and columns.
    pub scaling: &'a Scaling,
    pub symbolic: &'a Symbolic,
}

/// What factors an interior.
#[derive(Clone, Copy)]
pub enum Engine {
    Native,
    /// MUMPS takes its options from under this object's prefix.
    Mumps(Parent),
}

/// What a thread keeps from one subdomain to the next.
#[derive(Default)]
pub struct Workspace {
    fronts: Fronts<Scalar>,
    rounded: RoundedSchur,
}

/// A subdomain that has been eliminated.
pub struct Outcome {
    pub eliminated: Eliminated,
    /// Zero unless an incomplete factorization was made.
    pub fill: FillCounts,
}

/// Why a subdomain was not eliminated.
pub enum EliminationError {
    /// These interior unknowns, by global row, have no pivot. On the interface they will find one.
    NoPivot(Vec<GlobalRow>),
    Failed(Error),
}

impl From<Error> for EliminationError {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Eliminator<'_> {
    /// Factors a subdomain's A_II, and gives the sinks Sᵢ = A_ΓΓ − A_ΓI A_II⁻¹ A_IΓ or its approximation.
    pub fn eliminate(
        &self,
        task: Task,
        engine: Engine,
        workspace: &mut Workspace,
    ) -> Result<Outcome, EliminationError> {
        let scaled = task.subdomain.matrix.scaled(task.scaling);

        // The approximation goes first, so that its factor is freed before the exact one is made.
        let mut fill = FillCounts::default();
        if self.parameters.schur != Schur::Exact && !self.sinks.is_empty() {
            fill = self.approximate(task, &scaled)?;
        }

        // After a breakdown with a rounded Sᵢ, the factorization below finds the cause.
        if matches!(engine, Engine::Native)
            && self.rounds_schur(task)
            && let Some(eliminated) = self.with_rounded_schur(task, &scaled, workspace)
        {
            return Ok(Outcome { eliminated, fill });
        }

        let interior = task.subdomain.interior;
        let matrix = part_to_factor(&scaled, interior, task.symbolic.forms_schur);
        let fronts = &mut workspace.fronts;
        let eliminated = match engine {
            Engine::Mumps(parent) if interior > 0 => self.by_mumps(task, &matrix, parent, fronts)?,
            _ => {
                let factor = self.native_factor(task, &matrix, fronts)?;
                self.finish(task, factor, fronts.schur())
            }
        };
        Ok(Outcome { eliminated, fill })
    }

    fn give_to_sinks(&self, task: Task, schur: LocalSchur) {
        for sink in self.sinks {
            sink.take(task.index, schur);
        }
    }

    /// Gives the sinks the S̃ᵢ of an incomplete factorization of the equilibrated matrix.
    fn approximate(&self, task: Task, scaled: &Csr) -> Result<FillCounts, Error> {
        let interior = task.subdomain.interior;
        let approximation = incomplete::approximate(scaled, interior, &self.parameters);
        let fill = FillCounts::of(&approximation, scaled, interior);
        let not_finite = approximation.schur.entries().find(|(_, _, value)| !value.modulus().is_finite());
        if let Some((i, _, _)) = not_finite {
            // A pivot that had to be shifted is the likelier cause.
            let position = approximation.shifted.unwrap_or(interior + i);
            return Err(Failure::IncompleteFactorization.at(task.subdomain.rows[position]));
        }
        if approximation.shifted.is_some() {
            self.fallbacks.note(Fallback::ShiftedPivot);
        }
        self.give_to_sinks(task, LocalSchur::Sparse(&approximation.schur));
        Ok(fill)
    }

    /// Whether Sᵢ is formed in 32 bits. It takes 64 where it promises to be cheaper to multiply by than the factor.
    fn rounds_schur(&self, task: Task) -> bool {
        let Task { subdomain, symbolic, .. } = task;
        let offsets = subdomain.matrix.pattern.offsets();
        let boundary_entries = offsets[subdomain.rows.len()] - offsets[subdomain.interior];
        let entries = symbolic.analysis.surface_entries() + boundary_entries / 2;
        let sparse_cost = SPARSE_PENALTY * STORED_ENTRY * (entries * size_of::<Scalar>()) as f64;
        let dense_cost = DenseOperator::bytes_for(self.kind, subdomain.boundary().len()) as f64;
        self.may_round && self.kind == Kind::Definite && symbolic.forms_schur && sparse_cost < dense_cost
    }

    /// Cholesky with A_II in 64 bits and Sᵢ in 32. `None` after a breakdown.
    fn with_rounded_schur(&self, task: Task, scaled: &Csr, workspace: &mut Workspace) -> Option<Eliminated> {
        let Workspace { fronts, rounded } = workspace;
        let analysis = &task.symbolic.analysis;
        let extent =
            if self.sinks.iter().any(|sink| sink.wants(task.index)) { Extent::Whole } else { Extent::Diagonal };
        let result = without_subnormals(|| SparseFactor::with_rounded_schur(scaled, analysis, fronts, rounded, extent));
        let factor = result.ok()?;
        for sink in self.sinks {
            sink.take(task.index, LocalSchur::Rounded(rounded.matrix()));
        }
        let factor = Box::new(factor.unscaled(task.scaling));
        let mut eliminated = Eliminated::new(self.kind, self.block_size, task.subdomain, factor);
        eliminated.set_diagonal(rounded.diagonal(), task.scaling);
        Some(eliminated)
    }

    /// Our own factor of A_II, from the equilibrated `matrix`. Sᵢ is left in the fronts, if it is formed.
    fn native_factor(
        &self,
        task: Task,
        matrix: &Csr,
        fronts: &mut Fronts<Scalar>,
    ) -> Result<Box<dyn Factor>, EliminationError> {
        match factor::natively(self.kind, task.subdomain, matrix, &task.symbolic.analysis, fronts) {
            Ok(factor) => Ok(Box::new(factor.unscaled(task.scaling))),
            Err(breakdown) => {
                let rows = breakdown.rows().iter().map(|&k| task.subdomain.rows[k]).collect();
                Err(EliminationError::NoPivot(rows))
            }
        }
    }

    /// Eliminates an interior that is not empty by MUMPS, or natively where MUMPS cannot serve.
    fn by_mumps(
        &self,
        task: Task,
        matrix: &Csr,
        parent: Parent,
        fronts: &mut Fronts<Scalar>,
    ) -> Result<Eliminated, EliminationError> {
        let interior = task.subdomain.interior;
        let Some((factor, schur)) = factor::by_mumps(self.kind, matrix, interior, parent, self.fallbacks)? else {
            // MUMPS does not say which unknowns make an interior singular, and the native factorization does.
            let factor = self.native_factor(task, matrix, fronts)?;
            if factor.null_pivot().is_none() {
                return Err(Failure::MumpsInterior.at(task.subdomain.rows[0]).into());
            }
            return Ok(self.finish(task, factor, fronts.schur()));
        };
        if factor.may_be_kept() {
            let factor = ScaledFactor { factor: Box::new(factor), scaling: task.scaling.select(0..interior) };
            return Ok(self.finish(task, Box::new(factor), schur.as_ref()));
        }
        // Each factor of MUMPS holds communicators, and MPI has too few for this one. Only its Sᵢ is used.
        drop(factor);
        self.fallbacks.note(Fallback::MumpsCommunicators);
        let factor = self.native_factor(task, matrix, fronts)?;
        Ok(self.finish(task, factor, schur.as_ref()))
    }

    /// Gives the sinks the equilibrated Sᵢ, if it was formed, and keeps what the products with Sᵢ need.
    fn finish(&self, task: Task, factor: Box<dyn Factor>, schur: MatRef<Scalar>) -> Eliminated {
        let forms_schur = task.symbolic.forms_schur;
        if forms_schur {
            self.give_to_sinks(task, LocalSchur::Dense(schur));
        }
        let mut eliminated = Eliminated::new(self.kind, self.block_size, task.subdomain, factor);
        if forms_schur {
            eliminated.set_schur(self.kind, schur, task.scaling);
        } else {
            eliminated.set_diagonal_from_matrix(task.subdomain);
        }
        if !self.parameters.keeps_interface_block {
            eliminated.free_unused_interface_block();
        }
        eliminated
    }
}
