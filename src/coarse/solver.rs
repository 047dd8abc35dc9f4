//! The coarse problem: a distributed PETSc matrix, solved by a KSP with the prefix `ddschur_coarse_`.

use crate::context::Context;
use crate::decompose::relax::{products, random_block};
use crate::error::{Error, Result};
use crate::interface::Subspace;
use crate::kernels::vectors::{scale_rows, subtract};
use crate::kernels::{Csr, Field, Kind, ONE, Pass, Scalar, ZERO};
use crate::nested::{InnerDdschur, Nested};
use crate::petsc::shortage::unwatched;
use crate::petsc::{DistCsr, Halo, Ksp, Layout, LentMat, Mat, Viewer, Work, blas};

const PREFIX: &str = "ddschur_coarse_";
/// Once each coarse vector has unit length in the norm of S's diagonal, a row of E below this is rounding error: its
/// vector lies in the null space of S, and is left out.
const NULL_ROW: f64 = 1e-14;
/// Dependent vectors make E singular. Our own factorization finds its rank. For any other solver this is added to the
/// diagonal, and Z annihilates what the shift lets through.
const SHIFT: f64 = 1e-13;
/// The E of a matrix that is not definite can be singular with independent vectors too, and nothing annihilates that.
const SHIFT_INDEFINITE: f64 = 1e-9;
/// Up to this size the coarse problem is always factored. Beyond it, the cost model may prefer a third level.
const DIRECT_LIMIT: usize = 40_000;
/// The steps that an inexact, additive correction adds to a solve.
const EXTRA_STEPS: f64 = 40.0;
/// The same two for the potentials of edge elements, whose correction is additive in any case.
const NODAL_DIRECT_LIMIT: usize = 5000;
const EXTRA_NODAL_STEPS: f64 = 10.0;
/// A factorization in 32 bits is kept if it recovers a random vector with an error of at most this length. The error in
/// the weakest direction is then about as small a part.
const LARGEST_ERROR: f64 = 0.02;

/// What a third level, and the choice of one, need to know of the level above.
#[derive(Default)]
pub struct Above {
    /// This rank's coefficients of the modes in the coarse basis, where they are known.
    pub modes: Vec<Vec<Scalar>>,
    /// The coarse vectors of each subdomain, if all have equally many.
    pub block_size: Option<usize>,
    /// What one rank reads in a step; infinite if the coarse solve must be exact.
    pub step_bytes: f64,
    /// Whether E may be factored in 32 bits, if a test shows them to be enough.
    pub may_round: bool,
}

/// Applies E⁻¹ = W (W E W)⁻¹ W, where the diagonal W gives each coarse vector unit length.
pub struct CoarseSolver {
    /// The solver for W E W.
    inner: InnerSolver,
    /// W E W itself. It is dropped after the solver that refers to it.
    matrix: LentMat,
    work: Work,
    /// This rank's entries of W. That of a vector which is left out is zero.
    scale: Vec<f64>,
    /// The order of E.
    pub size: usize,
    pub kind: Kind,
    /// Whether it solves to rounding.
    pub is_direct: bool,
    /// Whether that is the rounding of 32 bits.
    is_rounded: bool,
    /// Whether it is a Krylov method, and so not a linear operator.
    pub is_iterative: bool,
    /// Whether the factorization has shown that E is not definite.
    pub is_indefinite: bool,
}

/// One application of ddschur, unless the options under its prefix say otherwise.
struct InnerSolver {
    ksp: Ksp,
    ddschur: InnerDdschur,
}

impl InnerSolver {
    /// Collective.
    fn new(context: &Context, prefix: &str, matrix: &Mat, nested: Nested) -> Result<Self> {
        context.comm.checkpoint()?;
        let ksp = Ksp::inner(context.comm, context.parent, prefix)?;
        ksp.set_operator(matrix)?;
        let ddschur = InnerDdschur::install(&ksp, nested)?;
        ksp.set_from_options()?;
        Ok(Self { ksp, ddschur })
    }
}

/// A system with a known solution.
struct Trial {
    solution: Vec<Scalar>,
    load: Vec<Scalar>,
}

impl Trial {
    /// Collective.
    fn new(matrix: &DistCsr) -> Result<Self> {
        let solution = random_block(&matrix.columns.layout, 0, 1);
        let mut load = vec![ZERO; solution.len()];
        matrix.multiply(&solution, &mut load, Pass::SINGLE)?;
        Ok(Self { solution, load })
    }

    /// The length of the solver's error. Collective.
    fn error(self, solver: &CoarseSolver, unknowns: &Layout) -> Result<f64> {
        let mut error = self.load;
        solver.solve_equilibrated(&mut error, Pass::SINGLE)?;
        subtract(&mut error, &self.solution);
        length(unknowns, &error)
    }
}

/// ‖x‖₂. Collective.
fn length(unknowns: &Layout, x: &[Scalar]) -> Result<f64> {
    let square = products(unknowns, x, x, 1)?[0];
    Ok(square.real_part().sqrt())
}

/// W E W, and this rank's entries of W.
struct Equilibrated {
    matrix: DistCsr,
    scale: Vec<f64>,
}

impl Equilibrated {
    /// The arguments are those of [`CoarseSolver::new`]. A vector in the null space of S gets a row and a column of the
    /// identity, and a zero in W. Collective.
    fn new(unknowns: &Halo, mut terms: Csr, mut squared_lengths: Vec<f64>) -> Result<Self> {
        unknowns.share_sum(&mut squared_lengths, 1)?;
        let mut scale: Vec<f64> = squared_lengths.iter().map(|square| reciprocal_or_zero(square.sqrt())).collect();
        terms.update(|i, j, value| value.times(scale[i] * scale[j]));
        let numbering = unknowns.indexing();
        let mut matrix = DistCsr::from_terms(numbering, numbering, terms)?;

        scale.truncate(unknowns.owned());
        for (i, factor) in scale.iter_mut().enumerate() {
            if matrix.local.row(i).all(|(_, value)| value.modulus() <= NULL_ROW) {
                *factor = 0.0;
            }
        }
        let with_ghosts = matrix.columns.extended(&scale, 1)?;
        matrix.local.update(|i, j, value| if with_ghosts[i] > 0.0 && with_ghosts[j] > 0.0 { value } else { ZERO });
        matrix.local.add_to_diagonal(|i| if scale[i] > 0.0 { ZERO } else { ONE });
        Ok(Self { matrix, scale })
    }
}

/// 1 / x for a positive x, and else zero.
fn reciprocal_or_zero(x: f64) -> f64 {
    if x > 0.0 { 1.0 / x } else { 0.0 }
}

/// Attaches W⁻¹ c, for the coefficients c of each mode, as the near-null space of W E W. Collective.
fn attach_modes(context: &Context, matrix: &Mat, mut modes: Vec<Vec<Scalar>>, scale: &[f64]) -> Result<()> {
    let inverses: Vec<f64> = scale.iter().copied().map(reciprocal_or_zero).collect();
    for mode in &mut modes {
        scale_rows(mode, &inverses, 1);
    }
    matrix.attach_near_null_space(Subspace::new(context.comm, modes)?.basis())
}

impl CoarseSolver {
    /// E is the sum of each rank's `terms`, and the `squared_lengths` of the coarse vectors are summed likewise.
    /// Both are in the local numbering of `unknowns`. Collective.
    pub fn new(
        context: &Context,
        kind: Kind,
        unknowns: &Halo,
        terms: Csr,
        squared_lengths: Vec<f64>,
        above: Above,
    ) -> Result<Self> {
        let Equilibrated { matrix: rows, scale } = Equilibrated::new(unknowns, terms, squared_lengths)?;
        let block_size = above.block_size.unwrap_or(1);
        let matrix = LentMat::new(&rows, block_size)?;
        let may_round = above.may_round && kind != Kind::Indefinite;
        let trial = if may_round { Some(Trial::new(&rows)?) } else { None };
        drop(rows);
        if !above.modes.is_empty() {
            attach_modes(context, matrix.as_mat(), above.modes, &scale)?;
        }

        let size = unknowns.layout.total();
        let nested = Nested {
            direct_limit: DIRECT_LIMIT,
            is_galerkin: size <= DIRECT_LIMIT,
            bytes_at_stake: EXTRA_STEPS * above.step_bytes,
            may_round,
        };
        let inner = InnerSolver::new(context, PREFIX, matrix.as_mat(), nested)?;
        if size > DIRECT_LIMIT || inner.ksp.pc()?.type_name()? != "ddschur" {
            matrix.as_mat().shift(if kind == Kind::Definite { SHIFT } else { SHIFT_INDEFINITE })?;
        }
        let solver = Self::set_up(context, kind, matrix, inner, scale)?;
        let is_accurate = match trial {
            Some(trial) if solver.is_rounded => trial.error(&solver, &unknowns.layout)? <= LARGEST_ERROR,
            _ => true,
        };
        if is_accurate {
            return Ok(solver);
        }

        // The factor of 32 bits is freed before one of 64 is made.
        let Self { inner, matrix, scale, .. } = solver;
        drop(inner);
        let inner = InnerSolver::new(context, PREFIX, matrix.as_mat(), Nested { may_round: false, ..nested })?;
        Self::set_up(context, kind, matrix, inner, scale)
    }

    /// For the potentials of edge elements. Their matrix is that of a diffusion problem, and goes to the solver as it
    /// is. `step_bytes` is as in [`Above`]. Collective.
    pub fn of_potentials(context: &Context, kind: Kind, prefix: &str, nodal: DistCsr, step_bytes: f64) -> Result<Self> {
        let matrix = LentMat::new(&nodal, 1)?;
        let scale = vec![1.0; nodal.local.rows()];
        drop(nodal);
        let nested = Nested {
            direct_limit: NODAL_DIRECT_LIMIT,
            is_galerkin: false,
            bytes_at_stake: EXTRA_NODAL_STEPS * step_bytes,
            may_round: false,
        };
        let inner = InnerSolver::new(context, prefix, matrix.as_mat(), nested)?;
        Self::set_up(context, kind, matrix, inner, scale)
    }

    /// Sets up the inner solver, and asks what kind of solver the options have made of it. Collective.
    fn set_up(context: &Context, kind: Kind, matrix: LentMat, inner: InnerSolver, scale: Vec<f64>) -> Result<Self> {
        let ksp = &inner.ksp;
        if ksp.pc()?.type_name()? != "ddschur" {
            blas::prepare()?;
        }
        context.comm.checkpoint()?;
        matrix.as_mat().flag_as(if kind.is_hermitian() { Kind::Indefinite } else { kind })?;
        if !context.comm.all(ksp.set_up()?)? {
            return Err(Error::numerical(
                "the coarse solver failed to set up. Choose another with -ddschur_coarse_pc_type or, for the \
                 potentials of edge elements, with -ddschur_potentials_pc_type.",
            ));
        }
        let findings = inner.ddschur.findings();
        let is_factorization = ["lu", "cholesky", "redundant"].contains(&ksp.pc()?.type_name()?.as_str());
        let size = matrix.as_mat().size()?.rows;
        Ok(Self {
            work: matrix.as_mat().vectors()?.into(),
            scale,
            size,
            kind,
            is_direct: findings.map_or(is_factorization, |found| found.is_direct),
            is_rounded: findings.is_some_and(|found| found.is_rounded),
            is_iterative: ksp.type_name()? != "preonly",
            is_indefinite: findings.is_some_and(|found| found.is_indefinite),
            inner,
            matrix,
        })
    }

    /// Whether it applies E⁻¹ to rounding, as a linear operator.
    pub fn is_exact(&self) -> bool {
        self.is_direct && !self.is_iterative
    }

    /// About ‖E⁻¹‖ for coarse vectors of unit length, from one solve: a random vector has a part of about one along any
    /// direction. Collective.
    pub fn norm_of_inverse(&self, unknowns: &Layout) -> Result<f64> {
        let mut x = random_block(unknowns, 0, 1);
        self.solve_equilibrated(&mut x, Pass::SINGLE)?;
        length(unknowns, &x)
    }

    /// The number of this rank's coarse unknowns.
    pub fn owned(&self) -> usize {
        self.scale.len()
    }

    /// c ← E⁻¹ c. Collective.
    pub fn solve(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        scale_rows(c, &self.scale, pass.width);
        self.solve_equilibrated(c, pass)?;
        scale_rows(c, &self.scale, pass.width);
        Ok(())
    }

    /// c ← (W E W)⁻¹ c. Collective.
    fn solve_equilibrated(&self, c: &mut [Scalar], pass: Pass) -> Result<()> {
        self.inner.ksp.comm()?.checkpoint()?;
        unwatched(|| self.inner.ksp.solve_block(c, pass, &self.work))
    }

    /// Shows the inner solver under a heading. Collective.
    pub fn view(&self, viewer: &Viewer, heading: &str) -> Result<()> {
        viewer.line(&format!("{heading}:"))?;
        self.inner.ksp.view(viewer)
    }
}
