//! FETI-DP (Farhat and others 2001). The subdomains stay joined in a few primal constraints C u.
//!
//! With Kᵢ = Sᵢ + Cᴴ C, Y = Kᵢ⁻¹ Cᴴ and the coarse basis Φ = Y (C Y)⁻¹, the torn solve is Kᵢ⁻¹ f − Φ Yᴴ f on each
//! subdomain, plus Φ E⁻¹ Φᴴ f with E assembled from the Φᴴ Sᵢ Φ (Dohrmann 2003).

use super::constraints::PrimalConstraints;
use super::dual::{Formulation, Multipliers, Tearing, Torn, eliminate_keeping_schur};
use super::elimination::Elimination;
use super::{Input, parameters};
use crate::coarse::{Above, CoarseSolver, scaled_rows, sum_terms};
use crate::context::Context;
use crate::error::{Error, Result};
use crate::indices::{CoarseUnknown, GlobalRow};
use crate::interface::{AssembledBlock, Patches, SchurBlock, StoredSchur, Substructure};
use crate::interior::{Eliminated, LocalSchur};
use crate::kernels::dense::{Square, Update, multiply_block, null_space};
use crate::kernels::vectors::by_blocks;
use crate::kernels::{Factor, Field, Kind, Pass, Scalar, Scaling, Scratch, Single};
use crate::local::{BlockRule, Factored};
use crate::petsc::Phase;
use crate::settings::Precision;
use faer::Mat;
use faer::linalg::solvers::Solve;
use std::rc::Rc;

/// FETI-DP's solver K for the torn subdomains.
pub struct FetiDp {
    tearing: Rc<Tearing>,
    blocks: Vec<Block>,
    /// Each subdomain's constraints, in the coarse numbering.
    primal: Patches<CoarseUnknown>,
    /// The solver for E; `None` if there is no constraint.
    solver: Option<CoarseSolver>,
}

/// What one subdomain keeps.
struct Block {
    /// Kᵢ.
    factored: Factored,
    /// Y = Kᵢ⁻¹ Cᴴ.
    responses: Mat<Scalar>,
    /// Φ = Y (C Y)⁻¹.
    basis: Mat<Scalar>,
}

/// What the set-up of the subdomains yields.
struct LocalProblems {
    blocks: Vec<Block>,
    /// The transpose of each Φᴴ Sᵢ Φ.
    coarse_terms: Vec<Mat<Scalar>>,
}

/// Sets up FETI-DP. Collective.
pub fn build(mut input: Input) -> Result<Multipliers<FetiDp>> {
    let context = input.context;
    let Elimination { substructure, consumer: local_schurs, mut figures } = eliminate_keeping_schur(&mut input)?;
    let tearing = Tearing::new(substructure, input.plan.dual)?;
    let substructure = &tearing.substructure;
    let PrimalConstraints { unknowns: primal, adjoints } =
        PrimalConstraints::new(substructure, &input.parts.subdomains, input.plan.constraints)?;
    let LocalProblems { blocks, coarse_terms } = local_problems(&input, substructure, &local_schurs, &adjoints)?;
    figures.blocks = blocks.iter().map(|block| block.factored.statistics).sum();
    let solver = context.clock.time(Phase::Coarse, || coarse_solver(context, &primal, coarse_terms))?;
    let torn = FetiDp { tearing: tearing.clone(), blocks, primal, solver };
    Ok(Multipliers { tearing, torn, kind: Kind::Definite, figures })
}

/// Factors each Kᵢ, given the Sᵢ and the `adjoints` Cᴴ of the constraints. Collective.
fn local_problems(
    input: &Input,
    substructure: &Substructure,
    local_schurs: &StoredSchur,
    adjoints: &[Mat<Scalar>],
) -> Result<LocalProblems> {
    let Context { clock, comm, workers, .. } = input.context;
    let subdomains = &input.parts.subdomains;
    let eliminated = &substructure.eliminated;
    let rule = parameters::one_level_input(input, Kind::Definite).rule;
    let precision = input.plan.precision;
    let scalings = substructure.interface.scalings(substructure.boundaries())?;
    clock.time(Phase::Blocks, || {
        comm.together(|| {
            let results =
                workers.map_with(scalings.into_iter().enumerate(), Square::default, |workspace, (i, scaling)| {
                    local_schurs.release(i).unpack(Kind::Definite, scaling.rows.len(), workspace);
                    let block = match precision {
                        Precision::Double => Block::new::<Scalar>(rule, workspace, scaling, &adjoints[i]),
                        Precision::Single => Block::new::<Single>(rule, workspace, scaling, &adjoints[i]),
                    };
                    let block = block.ok_or_else(|| still_floating(subdomains[i].rows[0]))?;
                    let term = block.coarse_term(&eliminated[i]);
                    Ok((block, term))
                });
            let (blocks, coarse_terms) = results.into_iter().collect::<Result<_>>()?;
            Ok(LocalProblems { blocks, coarse_terms })
        })
    })
}

/// The error for a subdomain whose Kᵢ is not definite. It names the subdomain by one of its rows.
fn still_floating(row: GlobalRow) -> Error {
    Error::Input(format!(
        "under FETI-DP's constraints the subdomain of row {row} still floats, or its local matrix is no Neumann matrix. \
         Attach the near-null space and use -pc_ddschur_constraints faces, or use -pc_ddschur_method schur."
    ))
}

/// The solver for E, from the transposes of its terms. Collective.
fn coarse_solver(
    context: &Context,
    primal: &Patches<CoarseUnknown>,
    terms: Vec<Mat<Scalar>>,
) -> Result<Option<CoarseSolver>> {
    let halo = &primal.halo;
    if halo.layout.total() == 0 {
        return Ok(None);
    }
    // The constraints are orthonormal under diag(S) already. The ranks' lengths are summed, so only the owner gives
    // one.
    let mut squared_lengths = vec![0.0; halo.len()];
    squared_lengths[..halo.owned()].fill(1.0);
    // The coarse solve is part of the operator, so it must be exact.
    let above = Above { step_bytes: f64::INFINITY, ..Above::default() };
    CoarseSolver::new(context, Kind::Definite, halo, sum_terms(primal, terms), squared_lengths, above).map(Some)
}

impl Block {
    /// From the equilibrated Sᵢ in `workspace` and the `adjoint` Cᴴ; `None` if Kᵢ is not definite.
    fn new<S: Field>(
        rule: BlockRule,
        workspace: &mut Square<Scalar>,
        scaling: Scaling,
        adjoint: &Mat<Scalar>,
    ) -> Option<Self> {
        // Kᵢ = Sᵢ + Cᴴ C, equilibrated like Sᵢ.
        let order = adjoint.nrows();
        let scaled = scaled_rows(&scaling.rows, adjoint);
        let mut matrix = workspace.view_mut();
        matrix += &scaled * scaled.adjoint();

        let packed = SchurBlock::<S>::whole(Kind::Definite, LocalSchur::Dense(workspace.view()));
        let factored =
            rule.factor(&AssembledBlock::whole(Kind::Definite, order, packed), scaling, &mut Square::default()).ok()?;
        // Rounding alone can spoil a pivot, so a Cholesky factorization with pivoting decides whether Kᵢ is singular.
        let has_bad_pivots = factored.statistics.shifted + factored.statistics.indefinite > 0;
        if has_bad_pivots && !null_space(workspace.view())?.pins.is_empty() {
            return None;
        }

        // Y = Kᵢ⁻¹ Cᴴ.
        let responses = by_blocks(adjoint.as_ref(), |x, y, width| {
            y.copy_from_slice(x);
            factored.factor.solve(y, Pass::wide(width));
        });
        // Φᴴ = (C Y)⁻¹ Yᴴ.
        let constrained_responses = adjoint.adjoint() * &responses;
        let cholesky = constrained_responses.llt(faer::Side::Lower).ok()?;
        let basis = cholesky.solve(responses.adjoint().to_owned()).adjoint().to_owned();
        Some(Self { factored, responses, basis })
    }

    /// The transpose of Φᴴ Sᵢ Φ, made exactly Hermitian.
    fn coarse_term(&self, schur: &Eliminated) -> Mat<Scalar> {
        let energy = self.basis.adjoint() * schur.multiply_columns(self.basis.as_ref());
        Mat::from_fn(energy.nrows(), energy.ncols(), |a, b| (energy[(b, a)] + energy[(a, b)].conjugate()).times(0.5))
    }

    /// f ← Kᵢ⁻¹ f + Φ (c − Yᴴ f), which has the values c in its constraints.
    fn solve(&self, f: &mut [Scalar], c: &[Scalar], pass: Pass) {
        let mut defect = Scratch::copy_of(c);
        multiply_block(self.responses.as_ref(), f, &mut defect, pass.flipped(), Update::Subtract);
        self.factored.factor.solve(f, pass);
        multiply_block(self.basis.as_ref(), &defect, f, pass, Update::Add);
    }
}

impl FetiDp {
    /// c = E⁻¹ Φᴴ f, stacked by subdomain. Collective.
    fn primal_values(&self, f: &[Scalar], width: usize) -> Result<Scratch> {
        let blocks = &self.blocks;
        let at = &self.tearing.substructure.boundaries().at;
        let pass = Pass::wide(width);
        let mut loads = Scratch::stale(self.primal.stacked_len() * width);
        self.primal.for_each(&mut loads, width, |i, load| {
            let f_i = Patches::part(at, i, f, width);
            multiply_block(blocks[i].basis.as_ref(), f_i, load, pass.flipped(), Update::Replace);
        });
        let mut c = Scratch::stale(self.primal.halo.owned() * width);
        self.primal.unstack(&loads, &mut c, width)?;
        if let Some(solver) = &self.solver {
            solver.solve(&mut c, pass)?;
        }
        self.primal.stack(&c, width)
    }
}

impl Torn for FetiDp {
    /// No subdomain floats, so K is the same in both formulations.
    fn solve(&self, f: &mut [Scalar], width: usize, _: Formulation) -> Result<()> {
        let blocks = &self.blocks;
        let primal_at = &self.primal.at;
        let c: &[Scalar] = &self.primal_values(f, width)?;
        self.tearing.substructure.boundaries().for_each(f, width, |i, f_i| {
            let c_i = Patches::part(primal_at, i, c, width);
            blocks[i].solve(f_i, c_i, Pass::wide(width));
        });
        Ok(())
    }

    fn coarse_solver(&self) -> Option<&CoarseSolver> {
        self.solver.as_ref()
    }
}
