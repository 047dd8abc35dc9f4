//! How fast the planned method would converge, measured on a sample of the matrix before the set-up is paid for.
//!
//! Each rank grows a ball in the graph. The method is built on the principal submatrix of all the balls, and GMRES
//! takes a few steps with it.

use super::decomposition::Decomposition;
use super::route::Wanted;
use super::substructuring::{Built, Substructuring};
use crate::context::Context;
use crate::decompose::System;
use crate::decompose::relax::random_block;
use crate::error::Result;
use crate::kernels::hessenberg::LeastSquares;
use crate::kernels::vectors::{divide_rows, scale_rows, subtract};
use crate::kernels::{Pass, Scalar, Scratch, ZERO};
use crate::method::Method;
use crate::petsc::{Comm, KrylovMethod};
use crate::settings::Plan;
use crate::solver::plan::choice::steps_on_whole;
use crate::solver::solve::krylov_basis::KrylovBasis;

/// The steps that are taken. The first half only removes the rough part of the error, so the rate is that of the second.
const STEPS: usize = 16;
/// The reduction of the residual for which steps are counted.
const REDUCTION: f64 = 1e-8;

/// What a sample has shown.
#[derive(Clone, Copy, Debug)]
pub struct Probe {
    /// The steps that are foreseen for the whole matrix. They are infinite if the sample's set-up or iteration has broken
    /// down.
    pub steps: f64,
    /// The coarse vectors in a subdomain.
    pub vectors: f64,
}

impl Substructuring<'_> {
    /// Tries the plan on this share of the unknowns. `None` if 32 bits were too few. Collective.
    pub(super) fn probe(&self, system: &System, plan: &Plan, share: f64) -> Result<Option<Probe>> {
        // Its fallbacks are not those of the set-up.
        let context = &Context { fallbacks: Default::default(), ..self.context.clone() };
        let mut sample = system.sample(share)?;
        let subdomains = sample.layout().total().div_ceil(plan.subdomain_size);
        let (of_whole, plan) = (plan.subdomains as f64, &Plan { subdomains, ..plan.clone() });
        let wanted = Wanted { options: self.options, plan, size_factor: 1.0 };
        let mut decomposition = Decomposition::new(context, wanted, &mut sample, None, None)?;
        let subdomains = decomposition.parts.ids.total() as f64;

        let on_sample = Substructuring { context, source: None, ..*self };
        match on_sample.build(&mut sample, &mut decomposition, plan) {
            Ok(None) => Ok(None),
            Ok(Some(Built { method, .. })) => {
                let steps =
                    steps_on_whole(steps(&*method, &sample)?, subdomains / of_whole, self.survey.has_rotations());
                Ok(Some(Probe { steps, vectors: method.figures().coarse_size as f64 / subdomains }))
            }
            Err(error) if error.is_numerical() => Ok(Some(Probe { steps: f64::INFINITY, vectors: 0.0 })),
            Err(error) => Err(error),
        }
    }
}

/// The steps that GMRES would take on S y = S x for a random x, at the rate of its first few. Collective.
fn steps(method: &dyn Method, sample: &System) -> Result<f64> {
    let comm = sample.layout().comm;
    let len = method.figures().interface_size;
    let weights = method.scaling().map_or(vec![1.0; len], |scaling| scaling.rows.clone());
    let weighted_product = |x: &[Scalar]| -> Result<Vec<Scalar>> {
        let mut y = vec![ZERO; len];
        method.multiply(x, &mut y, Pass::SINGLE)?;
        scale_rows(&mut y, &weights, 1);
        Ok(y)
    };

    // r = W S (x − y₀), where W equilibrates the rows and y₀ is the method's first iterate.
    let mut error = random_block(sample.layout(), 0, 1)[..len].to_vec();
    scale_rows(&mut error, method.scaling().map_or(&weights, |scaling| &scaling.columns), 1);
    let (mut load, mut start) = (Scratch::stale(len), Scratch::zeros(len));
    method.multiply(&error, &mut load, Pass::SINGLE)?;
    method.start(&load, &mut start, Pass::SINGLE)?;
    subtract(&mut error, &start);

    let is_averaged = method.krylov() == KrylovMethod::Cg && method.gains_from_averaging();
    let norms = residual_norms(comm, weighted_product(&error)?, |v| {
        let (mut r, mut z) = (Scratch::copy_of(v), Scratch::stale(len));
        divide_rows(&mut r, &weights, 1);
        let precondition = if is_averaged { Method::precondition_averaged } else { Method::precondition };
        precondition(method, &r, &mut z, Pass::SINGLE)?;
        weighted_product(&z)
    })?;
    let taken = norms.len() - 1;
    let rate = (norms[taken / 2] / norms[taken]).ln() / taken.div_ceil(2) as f64;
    let left = (norms[taken] / (REDUCTION * norms[0])).ln();
    let steps = if norms[taken] <= REDUCTION * norms[0] { taken as f64 } else { taken as f64 + left / rate };
    Ok(if steps >= 0.0 { steps } else { f64::INFINITY })
}

/// The norm of r, and that of the residual after each step of GMRES with an operator. Collective.
fn residual_norms(comm: Comm, r: Vec<Scalar>, operator: impl Fn(&[Scalar]) -> Result<Vec<Scalar>>) -> Result<Vec<f64>> {
    let mut basis = KrylovBasis::new(comm, &[]);
    let mut norms = vec![basis.extend(r)?.remainder];
    let mut problem = LeastSquares::new(norms[0]);
    while problem.columns() < STEPS && problem.residual() > REDUCTION * norms[0] {
        let Some(v) = basis.vector(problem.columns()) else { break };
        let expansion = basis.extend(operator(v)?)?;
        if !problem.push_column(expansion.coefficients, expansion.remainder) {
            break;
        }
        norms.push(problem.residual());
    }
    Ok(norms)
}
